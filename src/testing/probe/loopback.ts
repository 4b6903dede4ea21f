import { type EventEmitter, once } from 'node:events';
import { createServer, request as httpRequest, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { INestApplication } from '@nestjs/common';
import { type Answer, readAnswer } from './read-answer.js';

export interface LoopbackRequest {
  readonly method: string;
  readonly path: string;
  readonly headers: Record<string, string>;
  readonly body: string | Uint8Array | undefined;
}

export interface NoAnswer extends Answer {
  readonly status: 0;
  readonly reason: string;
}

const HOST = '127.0.0.1';

/**
 * A port of its own on the loopback interface that hands requests to one application. So it does not matter
 * whether, where or with which certificate the application listens, and no request can go anywhere else.
 */
export class Loopback {
  private constructor(private readonly server: Server) {}

  static async open(app: INestApplication): Promise<Loopback> {
    await app.init();
    // Fastify has its routes only once it is ready.
    await (app.getHttpAdapter().getInstance() as { ready?(): PromiseLike<unknown> }).ready?.();
    const target = app.getHttpServer() as EventEmitter;
    const server = createServer((request, response) => target.emit('request', request, response));
    await once(server.listen(0, HOST), 'listening');
    return new Loopback(server);
  }

  /** Follows no redirect, and uses no proxy. */
  send({ method, path, headers, body }: LoopbackRequest, timeout: number, canary?: string): Promise<Answer> {
    const { port } = this.server.address() as AddressInfo;
    // Node frames no body by itself for DELETE.
    const length = body === undefined ? {} : { 'content-length': Buffer.byteLength(body) };
    // A compressed body would hide the canary.
    const encoding = canary === undefined ? {} : { 'accept-encoding': 'identity' };
    return new Promise((resolve) => {
      const request = httpRequest({
        host: HOST,
        port,
        method,
        path,
        headers: { ...headers, ...length, ...encoding },
        agent: false,
      });
      const finish = (answer: Answer): void => {
        clearTimeout(timer);
        resolve(answer);
        request.destroy();
      };
      const timer = setTimeout(() => finish({ status: 0, reason: `no answer in ${timeout} ms` }), timeout);
      let isAnswered = false;
      request.on('error', ({ message }) => {
        if (!isAnswered) finish({ status: 0, reason: message });
      });
      request.on('response', (response) => {
        isAnswered = true;
        clearTimeout(timer);
        void readAnswer(response, timeout, canary).then(finish);
      });
      request.end(body);
    });
  }

  async close(): Promise<void> {
    const closed = once(this.server.close(), 'close');
    this.server.closeAllConnections();
    await closed;
  }
}
