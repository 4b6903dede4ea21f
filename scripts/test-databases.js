// Runs the tests on each database server. Arguments go to Vitest.
import { succeeds } from './project.js';

const failed = ['postgres', 'mariadb'].filter((database) => {
  console.log(`\nTEST_DATABASE=${database}`);
  const args = ['test', '--silent', '--', ...process.argv.slice(2)];
  return !succeeds('npm', args, { env: { ...process.env, TEST_DATABASE: database } });
});

if (failed.length > 0) {
  console.error(`Tests failed on ${failed.join(' and ')}.`);
  process.exitCode = 1;
}
