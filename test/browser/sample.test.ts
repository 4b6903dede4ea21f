import { execFileSync, execSync } from 'node:child_process';
import path from 'node:path';
import { launchChromium } from './chromium.js';
import { buildSample, root, spawnSample } from './sample-process.js';

let sample, browser;

beforeAll(async () => {
  buildSample();
  sample = await spawnSample();
}, 300_000);

afterAll(async () => {
  await browser?.close();
  await sample?.stop();
});

it('listens on loopback and prints curl lines that give 200, 403 and 401', () => {
  expect(sample.url).toMatch(/^http:\/\/127\.0\.0\.1:\d+$/);
  const env = { ...process.env, no_proxy: '127.0.0.1' };
  const statusOf = (line) => execSync(line, { env, stdio: 'pipe', encoding: 'utf8' }).split(' ')[1];
  const printed = [...sample.output.matchAll(/^# (\d+):.*\n(curl .*)/gm)];
  expect(printed.map(([, promised, line]) => [promised, statusOf(line)])).toEqual([
    ['200', '200'],
    ['403', '403'],
    ['401', '401'],
  ]);
});

it('says what to do when the port is taken, or is no port', async () => {
  const { port } = new URL(sample.url);
  await expect(spawnSample({ PORT: port })).rejects.toThrow(
    new RegExp(`exited with 1:.*Port ${port} is taken. Choose another`, 's'),
  );
  await expect(spawnSample({ PORT: 'http' })).rejects.toThrow('PORT must be a number');
}, 120_000);

it('passes the audit command with no database', () => {
  const command = ['dist/esm/audit/cli.js', 'audit', 'sample-app/dist/app.module.js', '--json'];
  // A socket folder that does not exist, so that any attempt to connect would fail.
  const env = { DATABASE_URL: `postgres:///none?host=${path.join(root, 'no-such-folder')}` };
  const routes = JSON.parse(execFileSync(process.execPath, command, { cwd: root, env, encoding: 'utf8' }));
  expect(routes).toContainEqual(
    expect.objectContaining({ method: 'GET', path: '/tasks/:id', status: 'owned' }),
  );
});

it("logs in through Swagger UI, and gets 200 for the user's own task and 403 for another's", async () => {
  browser = await launchChromium();
  const page = await browser.newPage({ viewport: { width: 900, height: 900 } });
  await page.goto(`${sample.url}/docs`);
  expect(await page.locator('.info').innerText()).toMatch(/demo-password.*alice/s);

  /** Presses Execute, waits until the page shows that status, and gives the body that it shows. */
  async function execute(operation, status) {
    await operation.getByRole('button', { name: 'Execute' }).click();
    const answer = operation.locator('.live-responses-table .response');
    await answer.locator('.response-col_status', { hasText: String(status) }).waitFor();
    return JSON.parse(await answer.locator('.highlight-code pre').innerText());
  }
  const toggle = (operation) => operation.locator('.opblock-summary-control').click();

  const login = page.locator('[id$="AuthController_login"]');
  await toggle(login);
  const { accessToken } = await execute(login, 200);
  await toggle(login);

  const task = page.locator('[id$="TasksController_findOne"]');
  await toggle(task);
  await task.getByPlaceholder('id').fill('1');
  expect(await execute(task, 401)).toMatchObject({ statusCode: 401 });
  expect(await task.innerText()).toContain('VerifyOwnership(Task');
  expect(await task.locator('.authorization__btn').count()).toBe(1);
  expect(await login.locator('.authorization__btn').count()).toBe(0);

  await page.locator('.scheme-container .authorize').click();
  const dialog = page.locator('.modal-ux');
  const bearer = dialog.locator('.auth-container', { has: page.locator('code', { hasText: /^bearer$/ }) });
  await bearer.getByRole('textbox').fill(accessToken);
  await bearer.locator('button.authorize').click();
  await bearer.locator('.btn-done').click();

  expect(await execute(task, 200)).toMatchObject({ id: 1, title: 'Write the home page' });
  await task.getByPlaceholder('id').fill('3');
  expect(await execute(task, 403)).toMatchObject({ statusCode: 403 });

  // SCREENSHOT=1 npm run test:browser renews the picture in the docs.
  if (process.env.SCREENSHOT) {
    const secondary =
      '.curl-command, .live-responses-table .response div:has(> h5 + pre), .responses-inner > table, .responses-inner div + h4';
    await page.addStyleTag({ content: `${secondary} { display: none }` });
    await page
      .locator('.opblock-tag-section', { has: task })
      .screenshot({ path: path.join(root, 'docs/images/swagger.png') });
  }
}, 120_000);
