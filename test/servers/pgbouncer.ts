import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { freePort } from '../support/free-port.js';

/** A PgBouncer in transaction mode, which passes each statement to whichever of its connections is next. */
export async function startPgBouncer(databaseUrl: string, connections: number) {
  const target = new URL(databaseUrl);
  const port = await freePort();
  const folder = fs.mkdtempSync(path.join(tmpdir(), 'ownership-pgbouncer-'));
  const file = path.join(folder, 'pgbouncer.ini');
  const login = `user=${target.username}${target.password && ` password=${decodeURIComponent(target.password)}`}`;
  fs.writeFileSync(
    file,
    `[databases]
* = host=${target.hostname} port=${target.port || 5432} ${login}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = any
pool_mode = transaction
server_round_robin = 1
default_pool_size = ${connections}
`,
  );
  // PgBouncer refuses to run as root, and Debian puts it outside a user's PATH.
  const args = [...(process.getuid?.() === 0 ? ['-u', 'nobody'] : []), file];
  const env = { PATH: [process.env.PATH, '/usr/sbin'].join(path.delimiter) };
  const child = spawn('pgbouncer', args, { env, stdio: ['ignore', 'ignore', 'pipe'] });
  let log = '';
  await new Promise<void>((resolve, reject) => {
    child.once('error', reject).once('exit', () => reject(new Error(`PgBouncer ended:\n${log}`)));
    child.stderr.on('data', (text) => (log += text).includes('process up') && resolve());
  });
  return {
    url: Object.assign(new URL(target), { host: `127.0.0.1:${port}` }).href,
    async stop() {
      child.kill('SIGKILL');
      await once(child, 'exit');
      fs.rmSync(folder, { recursive: true });
    },
  };
}
