import { generateKeyPairSync, sign as signBytes } from 'node:crypto';
import { createServer } from 'node:http';
import { Logger } from '@nestjs/common';
import jwt from 'jsonwebtoken';

export const secret = 'a secret for tests that is long enough for every HMAC algorithm in use';

export const sign = (claims, options = {}, key: any = secret) =>
  jwt.sign(claims, key, { expiresIn: '1d', ...options });

export const bearer = (token): any => ({ headers: { authorization: `Bearer ${token}` } });

/** What `work` throws or rejects with. */
export async function failureOf(work): Promise<any> {
  try {
    await work();
  } catch (error) {
    return error;
  }
  throw new Error('It succeeded, but should have failed.');
}

/** The lines that Nest's logger gets during each test, as `level: message`. */
export function recordLog() {
  const lines: string[] = [];
  const write = (level) => (message) => lines.push(`${level}: ${message}`);
  beforeEach(() => {
    lines.length = 0;
    Logger.overrideLogger({ log() {}, debug: write('debug'), warn: write('warn'), error: write('error') });
  });
  afterEach(() => Logger.overrideLogger(false));
  return lines;
}

/** jsonwebtoken has no EdDSA. */
function signEdwards(claims, header, privateKey) {
  const parts = [
    { alg: 'EdDSA', ...header },
    { exp: Math.floor(Date.now() / 1000) + 86_400, ...claims },
  ];
  const signed = parts.map((part) => Buffer.from(JSON.stringify(part)).toString('base64url')).join('.');
  return `${signed}.${signBytes(null, Buffer.from(signed), privateKey).toString('base64url')}`;
}

function generateKeys(algorithm) {
  if (algorithm === 'EdDSA') return generateKeyPairSync('ed25519');
  return algorithm.startsWith('ES')
    ? generateKeyPairSync('ec', { namedCurve: 'P-256' })
    : generateKeyPairSync('rsa', { modulusLength: 2048 });
}

export function keyPair(kid, algorithm = 'RS256') {
  const { publicKey, privateKey } = generateKeys(algorithm);
  return {
    publicKey,
    privateKey,
    pem: publicKey.export({ type: 'spki', format: 'pem' }) as string,
    jwk: { ...publicKey.export({ format: 'jwk' }), kid, use: 'sig' },
    sign: (claims, options: any = {}) =>
      algorithm === 'EdDSA'
        ? signEdwards(claims, { kid, ...options.header }, privateKey)
        : sign(claims, { algorithm, keyid: kid, ...options }, privateKey),
  };
}

/** The smallest X.509 certificate for a key, in DER. Node has no way to make one. */
export function certificateOf(publicKey) {
  const der = (tag, ...parts) => {
    const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
    const length =
      body.length < 128
        ? [body.length]
        : body.length < 256
          ? [0x81, body.length]
          : [0x82, body.length >> 8, body.length & 255];
    return Buffer.concat([Buffer.from([tag, ...length]), body]);
  };
  const sequence = (...parts) => der(0x30, ...parts);
  const ed25519 = sequence(der(0x06, [43, 101, 112]));
  const name = sequence(der(0x31, sequence(der(0x06, [85, 4, 3]), der(0x0c, 'test'))));
  const validity = sequence(der(0x17, '200101000000Z'), der(0x17, '490101000000Z'));
  const content = sequence(
    der(0x02, [1]),
    ed25519,
    name,
    validity,
    name,
    publicKey.export({ type: 'spki', format: 'der' }),
  );
  return sequence(
    content,
    ed25519,
    der(0x03, [0], signBytes(null, content, generateKeys('EdDSA').privateKey)),
  );
}

/** Publishes `keys` on a loopback port. Set `fault` to answer in another way. */
export async function startKeyServer(keys) {
  const server = createServer((_request, response) => {
    state.fetches++;
    if (state.fault) state.fault(response);
    else response.end(JSON.stringify({ keys: state.keys }));
  });
  const listen = (port) => new Promise<void>((resolve) => server.listen(port, '127.0.0.1', resolve));
  await listen(0);
  const { port } = server.address() as any;
  const state = {
    keys,
    fetches: 0,
    fault: undefined as any,
    uri: `http://127.0.0.1:${port}/keys`,
    restart: () => listen(port),
    stop: () =>
      new Promise((resolve) => {
        server.close(resolve);
        server.closeAllConnections();
      }),
  };
  return state;
}
