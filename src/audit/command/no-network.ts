import { Socket } from 'node:net';

/**
 * Leaves every connection that this process opens from now on pending for ever. Loading a module runs the application's
 * code, where a refused connection would set off retries and error handlers. The Promise resolves at the first attempt.
 */
export function suspendConnections(): Promise<void> {
  return new Promise((attempted) => {
    Socket.prototype.connect = function (this: Socket): Socket {
      attempted();
      return Object.assign(this, { connecting: true });
    };
  });
}
