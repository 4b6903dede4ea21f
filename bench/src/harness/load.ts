// The client shares the cores with the server and the database, so it does as little as it can: an HTTP
// library's own cost would be added to every contender, and pull all ratios towards 1.
import { once } from 'node:events';
import net from 'node:net';

const CONNECTIONS = 16;

export function getRequest(path: string, token: string): Buffer {
  return Buffer.from(`GET ${path} HTTP/1.1\r\nHost: 127.0.0.1\r\nAuthorization: Bearer ${token}\r\n\r\n`);
}

function drain(socket: net.Socket, requests: Iterator<Buffer>): Promise<void> {
  return new Promise((resolve, reject) => {
    let received = '';
    const sendNext = (): void => {
      const { done, value } = requests.next();
      if (done) resolve();
      else socket.write(value);
    };
    for (const event of ['data', 'error', 'close', 'timeout']) socket.removeAllListeners(event);
    socket.setTimeout(30_000, () => reject(new Error('The server does not answer.')));
    socket.on('error', reject).on('close', () => reject(new Error('The server closed a connection.')));
    socket.on('data', (chunk: Buffer) => {
      received += chunk.toString('latin1');
      const headEnd = received.indexOf('\r\n\r\n');
      if (headEnd < 0) return;
      const length = /content-length: (\d+)/i.exec(received)?.[1];
      if (!received.startsWith('HTTP/1.1 200') || length === undefined) {
        return reject(new Error(`Expected 200 with a length, but got:\n${received}`));
      }
      if (received.length < headEnd + 4 + Number(length)) return;
      received = '';
      sendNext();
    });
    sendNext();
  });
}

/** Sends the requests, one at a time on each connection, and gives the microseconds for each. */
export type Send = (requests: readonly Buffer[]) => Promise<number>;

/** The connections stay open until the server ends, so that no turn pays for them. */
export async function connect(port: number): Promise<Send> {
  const sockets = Array.from({ length: CONNECTIONS }, () =>
    net.connect({ host: '127.0.0.1', port, noDelay: true }),
  );
  await Promise.all(sockets.map((socket) => once(socket, 'connect')));
  return async (requests) => {
    const queue = requests.values();
    const start = performance.now();
    await Promise.all(sockets.map((socket) => drain(socket, queue)));
    return ((performance.now() - start) * 1000) / requests.length;
  };
}
