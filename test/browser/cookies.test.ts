// To a browser, localhost and 127.0.0.1 are two sites.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { Controller, Get, Post, Res } from '@nestjs/common';
import { WsAdapter } from '@nestjs/platform-ws';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { CurrentUser, IgnoreOwnership, Public } from 'nestjs-ownership';
import { secret, startApplication, token } from '../support/application.js';
import { launchWithThirdPartyCookies } from './chromium.js';

const payments = [];

@Controller()
class BankController {
  @Get('login')
  @Public()
  login(@Res() response) {
    // With SameSite=None the browser itself holds nothing back.
    response.cookie('session', token({ sub: 'alice' }), { httpOnly: true, secure: true, sameSite: 'none' });
    response.send('<p>Signed in</p>');
  }

  @Post('pay')
  @IgnoreOwnership()
  pay(@CurrentUser('id') caller) {
    payments.push(caller);
    return 'paid';
  }
}

@WebSocketGateway()
class BankGateway {
  @SubscribeMessage('who')
  @IgnoreOwnership()
  who(@CurrentUser('id') caller) {
    return { event: 'answer', data: caller };
  }
}

async function startSite() {
  const server = createServer((_request, response) =>
    response.setHeader('content-type', 'text/html').end('<p>A site</p>'),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return { server, origin: `http://127.0.0.1:${(server.address() as any).port}` };
}

let api, bank, stranger, partner, browser, page;

beforeAll(async () => {
  [stranger, partner] = [await startSite(), await startSite()];
  api = await startApplication({
    controllers: [BankController],
    providers: [BankGateway],
    options: { jwt: { secret, tokenFrom: { cookie: 'session', trustedOrigins: [partner.origin] } } },
    prepare: (app) => app.useWebSocketAdapter(new WsAdapter(app)),
  });
  bank = api.url.replace('127.0.0.1', 'localhost');
  browser = await launchWithThirdPartyCookies();
  page = await browser.newPage();
  await page.goto(`${bank}/login`);
});

afterAll(async () => {
  await browser?.close();
  await api?.close();
  for (const site of [stranger, partner]) site?.server.close();
});

async function postFormFrom(address) {
  await page.goto(address);
  await page.setContent(`<form method="post" action="${bank}/pay"><button>Pay</button></form>`);
  const [response] = await Promise.all([page.waitForResponse(`${bank}/pay`), page.click('button')]);
  await page.waitForURL(`${bank}/pay`);
  return { status: response.status(), cookie: await response.request().headerValue('cookie') };
}

async function askSocketFrom(address) {
  await page.goto(address);
  return page.evaluate(
    (url) =>
      new Promise((resolve, reject) => {
        const socket = new WebSocket(url);
        socket.onopen = () => socket.send(JSON.stringify({ event: 'who' }));
        socket.onmessage = ({ data }) => resolve(JSON.parse(data).data);
        socket.onerror = () => reject(new Error('The socket failed.'));
      }),
    bank.replace('http', 'ws'),
  );
}

it("refuses another site's form post, though the browser sends the cookie with it", async () => {
  const cookie = expect.stringContaining('session=eyJ');
  expect(await postFormFrom(stranger.origin)).toEqual({ status: 403, cookie });
  expect(payments).toEqual([]);
  expect(await postFormFrom(`${bank}/login`)).toEqual({ status: 201, cookie });
  expect(await postFormFrom(partner.origin)).toEqual({ status: 201, cookie });
  expect(payments).toEqual(['alice', 'alice']);
});

it("refuses the messages of another site's socket", async () => {
  expect(await askSocketFrom(stranger.origin)).toMatchObject({ statusCode: 403 });
  expect(await askSocketFrom(`${bank}/login`)).toBe('alice');
  expect(await askSocketFrom(partner.origin)).toBe('alice');
});
