// A plain WebSocket does not keep the request that opened it, and Nest shows that request only to `handleConnection`.
// So it is noted as it passes the adapter. test/guard/nest-internals.test.ts pins this use of Nest's internals.
import type { WebSocketAdapter } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';

const requests = new WeakMap<object, unknown>();
const watched = new WeakSet<object>();

export function upgradeRequestOf(client: unknown): unknown {
  return requests.get(client as object);
}

function watch(adapter: WebSocketAdapter): void {
  watched.add(adapter);
  const bind = adapter.bindClientConnect.bind(adapter);
  adapter.bindClientConnect = (server, connect: (...args: unknown[]) => unknown): unknown =>
    bind(server, (...args: unknown[]) => {
      const [client, request] = args;
      if (typeof client === 'object' && client !== null) requests.set(client, request);
      return connect(...args);
    });
}

/** Starts noting upgrade requests. Call it before the application sets its WebSocket adapter. */
export function watchUpgradeRequests(config: ApplicationConfig): void {
  const setAdapter = config.setIoAdapter.bind(config);
  config.setIoAdapter = (adapter) => {
    if (!watched.has(adapter)) watch(adapter);
    setAdapter(adapter);
  };
}
