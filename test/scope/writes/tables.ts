import { dialect } from '../../support/database.js';

/** Join tables are among them. One that is also mapped as an entity is named once. */
const tableNames = (dataSource): string[] => [
  ...new Set<string>(dataSource.entityMetadatas.map(({ tableName }) => tableName)),
];

/** Every stored row by table, in a fixed order. A query runner shows what its transaction has written. */
export async function readTables(dataSource, through = dataSource) {
  const tables: Record<string, any[]> = {};
  for (const name of tableNames(dataSource)) {
    const rows = await through.query(`SELECT * FROM ${dataSource.driver.escape(name)}`);
    tables[name] = rows
      .map((row) => [JSON.stringify(row), { ...row }])
      .sort(([one], [other]) => (one < other ? -1 : 1))
      .map(([, row]) => row);
  }
  return tables;
}

/** Deletes every row and restarts generated keys at 1, which is much quicker than a new schema. */
export async function emptyTables(dataSource) {
  const escape = (name) => dataSource.driver.escape(name);
  const deletes = tableNames(dataSource).map((name) => `DELETE FROM ${escape(name)}`);
  const counted = dataSource.entityMetadatas
    .filter(({ columns }) => columns.some(({ generationStrategy }) => generationStrategy === 'increment'))
    .map(({ tableName }) => escape(tableName));
  const statements = {
    sqljs: [
      'PRAGMA foreign_keys = OFF',
      ...deletes,
      ...(counted.length > 0 ? ['DELETE FROM sqlite_sequence'] : []),
      'PRAGMA foreign_keys = ON',
    ],
    // Foreign keys are checked at the end of the statement, so the order does not matter.
    postgres: [
      `WITH ${deletes.map((sql, index) => `d${index} AS (${sql})`).join(', ')}
       SELECT setval(oid::regclass, 1, false) FROM pg_class WHERE relkind = 'S'`,
    ],
    mariadb: [
      'SET foreign_key_checks = 0',
      ...deletes,
      ...counted.map((table) => `ALTER TABLE ${table} AUTO_INCREMENT = 1`),
      'SET foreign_key_checks = 1',
    ],
  }[dialect];
  const runner = dataSource.createQueryRunner();
  try {
    for (const statement of statements) await runner.query(statement);
  } finally {
    await runner.release();
  }
}
