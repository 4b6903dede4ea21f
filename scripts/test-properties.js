// Runs the property tests for longer than `npm test` does.
import { run } from './project.js';

const LONGER = {
  ASKING_SEEDS: '2',
  ASKING_RULES: '6',
  POLICY_RULES: '240',
  POLICY_TREES: '12',
  WRITE_SEEDS: '10',
  WRITE_RUNS: '120',
};
const FILES = ['agreement', 'non-interference', 'writes/model', 'random-writes', 'same-as-typeorm'];

run('npm', ['test', '--', ...FILES], { env: { ...LONGER, ...process.env } });
