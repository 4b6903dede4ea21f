import { createRequire } from 'node:module';
import { dialect } from '../support/database.js';

function isInstalled(name) {
  try {
    return Boolean(createRequire(import.meta.url).resolve(name));
  } catch {
    return false;
  }
}

/** sql.js has no streams, and PostgreSQL's driver needs a package of its own for them. */
export const canStream = dialect === 'mariadb' || (dialect === 'postgres' && isInstalled('pg-query-stream'));

export async function collect(stream) {
  const all = [];
  for await (const row of await stream) all.push(row);
  return all;
}
