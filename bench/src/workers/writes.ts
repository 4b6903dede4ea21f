// Writes of books, whose owner is a column, or of memberships, whose rule reads their own table.
import assert from 'node:assert/strict';
import { MoreThan, type ObjectLiteral } from 'typeorm';
import { AccessDeniedException } from '../built.js';
import { serve, turn, workerSettings } from '../harness/serve.js';
import { type ApplicationSettings, startApplication } from './application.js';
import { Book } from './book.entity.js';
import { Membership, TEAMS } from './team.entities.js';

// The first is the owner of the books and the administrator of the team. The second is only a member of it.
const [CALLER, STRANGER] = ['user-0', 'user-1'];

const SUBJECTS = {
  books: {
    target: Book,
    entities: [Book],
    unique: ['title'],
    changing: 'pages',
    row: (nth: number) => ({ title: `New book ${nth}`, pages: 0, ownerId: CALLER }),
  },
  teams: {
    target: Membership,
    entities: TEAMS,
    unique: ['teamId', 'userId'],
    changing: 'rank',
    row: (nth: number) => ({ teamId: 1, userId: `new-${nth}`, role: 'member', rank: 0 }),
  },
};

const settings = workerSettings<ApplicationSettings & { schema: keyof typeof SUBJECTS }>();
const { target, entities, unique, changing, row } = SUBJECTS[settings.schema];
const { dataSource, as } = await startApplication(settings, entities);
const repository = dataSource.getRepository<ObjectLiteral>(target);
const table = repository.metadata.tablePath;

const added = { id: MoreThan(settings.rows) };
const change = { [changing]: 1 };
const changedRows = (length: number): ObjectLiteral[] =>
  Array.from({ length }, (_, nth) => ({ ...row(nth), ...change }));

interface Write {
  /** The share of the rows that is stored beforehand. */
  readonly stored: number;
  readonly run: (rows: ObjectLiteral[]) => Promise<unknown>;
}

const WRITES = {
  saveOne: { stored: 0, run: ([only]) => repository.save(only) },
  saveChanged: { stored: 1, run: ([only]) => repository.save(only) },
  save: { stored: 0, run: (rows) => repository.save(rows) },
  insert: { stored: 0, run: (rows) => repository.insert(rows) },
  upsert: { stored: 0.5, run: (rows) => repository.upsert(rows, unique) },
  update: { stored: 1, run: () => repository.update(added, change) },
  delete: { stored: 1, run: () => repository.delete(added) },
} satisfies Record<string, Write>;

export type WriteName = keyof typeof WRITES;

/** In raw SQL, which is quick and adds little to a profile. */
function store(length: number): Promise<{ id: number }[]> {
  const columns = Object.keys(row(0))
    .map((name) => `"${name}"`)
    .join();
  return dataSource.query(
    `INSERT INTO ${table} (${columns}) SELECT ${columns} FROM json_populate_recordset(null::${table}, $1) RETURNING id`,
    [JSON.stringify(Array.from({ length }, (_, nth) => row(nth)))],
  );
}

/** Times one write, checks what it did to the table, and puts the table back. */
async function write(name: WriteName, length: number, caller = CALLER): Promise<number> {
  const { stored, run } = WRITES[name];
  const before = await store(length * stored);
  const rows = changedRows(length);
  if (name === 'saveChanged') rows[0].id = before[0].id;

  const { milliseconds } = await as(caller, () => run(rows)).catch((error: unknown) => {
    if (caller === STRANGER && error instanceof AccessDeniedException) return { milliseconds: NaN };
    throw error;
  });

  const [after] = await dataSource.query<[{ changed: number; all: number }]>(
    `WITH gone AS (DELETE FROM ${table} WHERE id > ${settings.rows} RETURNING "${changing}" AS changed)
     SELECT coalesce(sum(changed), 0)::int AS changed, count(*)::int AS all FROM gone`,
  );
  const written = name === 'delete' ? 0 : length;
  assert.deepEqual(
    after,
    caller === CALLER ? { changed: written, all: written } : { changed: 0, all: before.length },
  );
  return milliseconds;
}

serve({
  /** Throws unless this write by someone else leaves the table as it was. */
  deny: (name: WriteName, length: number) => write(name, length, STRANGER),
  turn: (name: WriteName, length: number) => turn(() => write(name, length)),
  /** The rows of earlier turns are dead, and would slow the later ones. */
  vacuum: () => dataSource.query(`VACUUM ${table}`),
});
