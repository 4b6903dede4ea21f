import { randomBytes } from 'node:crypto';
import { DataSource } from 'typeorm';
import { Book } from '../workers/book.entity.js';
import { TEAMS } from '../workers/team.entities.js';
import { TRACKER } from '../workers/tracker.entities.js';
import { CALLERS } from './callers.js';
import { quick } from './options.js';

const SERVER = process.env.POSTGRES_URL ?? 'postgres://postgres@127.0.0.1:5432/postgres';

export interface Tables {
  readonly url: string;
  readonly schema: string;
  readonly rows: number;
}

async function onServer<Rows>(statement: string): Promise<Rows> {
  const server = await new DataSource({ type: 'postgres', url: SERVER }).initialize();
  return server.query<Rows>(statement).finally(() => server.destroy());
}

/**
 * At any size, a project has 50 tasks scattered over the table and 5 members, and a user has 10 projects.
 * An order has 4 lines, and user 0 has half of all orders.
 * There are as many folders as tasks, in 20 levels. Each user owns 5 of the top level, and so sees 100.
 */
function trackerRows(schema: string, tasks: number): string[] {
  const [projects, users, level] = [tasks / 50, tasks / 100, tasks / 20];
  return [
    `INSERT INTO ${schema}."user" (id) SELECT generate_series(1, ${users})`,
    `INSERT INTO ${schema}.project (id, name) SELECT n, 'Project ' || n FROM generate_series(1, ${projects}) n`,
    `INSERT INTO ${schema}.project_members_user ("projectId", "userId")
     SELECT n, (n + seat * 37) % ${users} + 1 FROM generate_series(1, ${projects}) n, generate_series(1, 5) seat`,
    `INSERT INTO ${schema}.task (id, title, done, "projectId")
     SELECT n, 'Task ' || n, n % 3 = 0, n::bigint * 7919 % ${projects} + 1 FROM generate_series(1, ${tasks}) n`,
    `INSERT INTO ${schema}."order" (id, "ownerId")
     SELECT n, CASE WHEN n % 2 = 0 THEN 0 ELSE n / 2 % ${users} + 1 END FROM generate_series(1, ${tasks / 4}) n`,
    `INSERT INTO ${schema}.line (id, title, "orderId") SELECT n, 'Line ' || n, (n + 3) / 4 FROM generate_series(1, ${tasks}) n`,
    `INSERT INTO ${schema}.folder (id, title, "ownerId", "parentId")
     SELECT n, 'Folder ' || n, CASE WHEN n <= ${level} THEN n % ${users} + 1 END, CASE WHEN n > ${level} THEN n - ${level} END
     FROM generate_series(1, ${tasks}) n`,
  ];
}

/** The benchmark's own database. Each set of tables is made when a row first asks for it. */
export class Database {
  private readonly name = `ownership_bench_${randomBytes(6).toString('hex')}`;
  private readonly schemas = new Set<string>();
  private created: Promise<unknown> | undefined;

  books(): Promise<Tables> {
    const rows = quick ? 10_000 : 100_000;
    return this.tables(
      'books',
      rows,
      [Book],
      [
        `INSERT INTO books.book (title, pages, "ownerId")
       SELECT 'Book ' || n, 100 + n % 400, 'user-' || n % ${CALLERS} FROM generate_series(1, ${rows}) n`,
      ],
    );
  }

  /** Each team has five members, of whom the first is its administrator. */
  teams(): Promise<Tables> {
    const rows = quick ? 10_000 : 100_000;
    return this.tables('teams', rows, TEAMS, [
      `INSERT INTO teams.team (name) SELECT 'Team ' || n FROM generate_series(1, ${rows / 5}) n`,
      `INSERT INTO teams.membership ("teamId", "userId", role, rank)
       SELECT n / 5 + 1, 'user-' || n, CASE n % 5 WHEN 0 THEN 'admin' ELSE 'member' END, 0
       FROM generate_series(0, ${rows - 1}) n`,
    ]);
  }

  tracker(): Promise<Tables> {
    const rows = quick ? 10_000 : 100_000;
    return this.tables('tracker', rows, TRACKER, trackerRows('tracker', rows));
  }

  /** Whether a commit waits for the disk matters to every figure for a write. */
  async describe(): Promise<string> {
    const [{ version, durable }] = await onServer<{ version: string; durable: boolean }[]>(
      `SELECT split_part(current_setting('server_version'), ' ', 1) AS version,
              current_setting('fsync') = 'on' AND current_setting('synchronous_commit') <> 'off' AS durable`,
    );
    return `PostgreSQL ${version} (commits ${durable ? 'wait' : 'do not wait'} for the disk)`;
  }

  async drop(): Promise<void> {
    await this.created?.then(
      () => onServer(`DROP DATABASE IF EXISTS ${this.name} WITH (FORCE)`),
      () => undefined,
    );
  }

  private async tables(
    schema: string,
    rows: number,
    entities: (new () => object)[],
    inserts: string[],
  ): Promise<Tables> {
    await (this.created ??= onServer(`CREATE DATABASE ${this.name}`));
    const url = Object.assign(new URL(SERVER), { pathname: `/${this.name}` }).href;
    if (this.schemas.has(schema)) return { url, schema, rows };
    this.schemas.add(schema);
    const dataSource = await new DataSource({ type: 'postgres', url, schema, entities }).initialize();
    try {
      await dataSource.query(`CREATE SCHEMA ${schema}`);
      await dataSource.synchronize();
      for (const insert of inserts) await dataSource.query(insert);
      // Now, or autovacuum would do it in the middle of a round.
      await dataSource.query('VACUUM ANALYZE');
    } finally {
      await dataSource.destroy();
    }
    return { url, schema, rows };
  }
}
