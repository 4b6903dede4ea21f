import { dataSourceOf } from '../../../policy/schema/data-sources.js';
import type { Key, Parameters } from '../../sql/key-conditions.js';
import { send, sendDraft } from '../../sql/send.js';
import type { QueryResult } from '../../typeorm/internals.js';
import { notOffered } from '../denials.js';
import type { RowChange } from '../rows/row-change.js';
import { byKeys, exactSql, keyOfRecord } from '../rows/row-queries.js';
import { isAbsent, keyIn, labelOf, type RowValues } from '../rows/row-values.js';
import type { Write } from '../write.js';
import { type Conflicts, uniqueKeysOf } from './conflicts.js';
import type { InsertStatement } from './inserts.js';

interface Sent {
  readonly result: QueryResult;
  /** The primary keys of the rows that were inserted. With no conflict clause, they are in the statement's order. */
  readonly keys: Key[];
}

/**
 * Sends an INSERT and finds out which rows it made, without changing what the application gets back. TypeORM's own
 * `identifiers` will not do: they can be switched off, and for several rows some drivers only guess them.
 */
export async function sendForKeys(
  write: Write,
  statement: InsertStatement,
  sql: string,
  parameters: Parameters,
  inserts: readonly RowChange[],
  conflicts: Conflicts | undefined,
): Promise<Sent> {
  const { call, runner } = write;
  const { table, hasReturningClause } = statement;
  const { metadata } = table;
  const { primaryColumns } = metadata;
  const sendAs = (text: string): Promise<QueryResult> => sendDraft(call, runner, text, parameters.values);
  const rows = inserts.map(({ after }) => after as RowValues);
  const given = rows.map((values) => keyIn(values, primaryColumns));
  const isGiven = (key: Key): boolean => !key.some(isAbsent);
  const hasGivenKeys =
    given.every(isGiven) &&
    !primaryColumns.some(
      (column, index) => column.isGenerated && given.some((key) => String(key[index]) === '0'),
    );
  if (metadata.isJunction) return { result: await sendAs(sql), keys: [] };
  if (hasGivenKeys && !conflicts) return { result: await sendAs(sql), keys: given };

  const { driver, options } = dataSourceOf(metadata);
  const isSequence = primaryColumns.length === 1 && primaryColumns[0]?.generationStrategy === 'increment';
  const areConsecutive =
    isSequence && !given.some(isGiven) && (!conflicts || (rows.length === 1 && statement.rows.length === 1));
  const unique = uniqueKeysOf(metadata).find((columns) =>
    rows.every((values) => isGiven(keyIn(values, columns))),
  );
  const canReturn = options.type === 'sqljs' || driver.isReturningSqlSupported('insert');
  // On MariaDB a RETURNING clause takes the place of the result that the application expects.
  if (
    canReturn &&
    (hasReturningClause || call.scope.dialect !== 'mysql' || !(areConsecutive || (conflicts && unique)))
  ) {
    const list = primaryColumns
      .map((column, index) => `${exactSql('', column)} AS scope_k${index}`)
      .join(', ');
    const result = await sendAs(`${sql}${hasReturningClause ? ',' : ' RETURNING'} ${list}`);
    const returned = result.records.map((record) => keyOfRecord(metadata, record));
    if (!hasReturningClause) result.records.length = 0;
    result.records.forEach((record, index) => {
      const isHidden = conflicts?.isUnreadable(returned[index] ?? []) === true;
      const isKept = (name: string): boolean =>
        isHidden ? primaryColumns.some((it) => it.databaseName === name) : !name.startsWith('scope_k');
      for (const name of Object.keys(record)) if (!isKept(name)) Reflect.deleteProperty(record, name);
    });
    if (!returned.every(isGiven) || (!conflicts && returned.length !== rows.length))
      throw untoldKeys(metadata.name);
    const distinct = new Map(returned.map((key) => [labelOf(primaryColumns, key), key]));
    return { result, keys: [...distinct.values()].filter((key) => !conflicts?.storedAt(key)) };
  }

  if (!areConsecutive && !unique)
    notOffered(
      `On this driver, an insert that leaves the key of only some ${metadata.name} rows to the database`,
      'Insert them apart.',
    );
  const result = await sendAs(sql);
  if (areConsecutive && !(conflicts && unique))
    return { result, keys: await consecutiveKeys(write, result, rows.length, metadata.name) };
  const columns = unique ?? [];
  const selection = byKeys(
    metadata,
    columns,
    rows.map((values) => keyIn(values, columns)),
  );
  const found = await write.rows.queries.select(metadata, selection, { columns, lock: 'share' });
  const byLabel = new Map(found.map(({ key, values }) => [labelOf(columns, keyIn(values, columns)), key]));
  if (conflicts) return { result, keys: [...byLabel.values()].filter((key) => !conflicts.storedAt(key)) };
  const keys = rows.map((values) => byLabel.get(labelOf(columns, keyIn(values, columns))) ?? []);
  if (keys.some((key) => key.length === 0)) throw untoldKeys(metadata.name);
  return { result, keys };
}

const untoldKeys = (entity: string): Error =>
  new Error(`A new ${entity} cannot be judged, because the database did not tell its key.`);

/** MySQL tells the first generated key of a statement, and SQLite the last. Both give one statement a run of keys. */
async function consecutiveKeys(
  { call, runner }: Write,
  { raw, affected }: QueryResult,
  count: number,
  entity: string,
): Promise<Key[]> {
  if (affected === 0) return [];
  const isMySql = call.scope.dialect === 'mysql';
  const told = isMySql ? (raw as { insertId?: unknown }).insertId : raw;
  if (!/^[1-9]\d*$/.test(String(told))) throw untoldKeys(entity);
  let step = 1n;
  if (isMySql && count > 1)
    step = BigInt(String((await send(runner, 'SELECT @@auto_increment_increment AS step')).records[0]?.step));
  const first = BigInt(String(told)) - (isMySql ? 0n : BigInt(count - 1));
  return Array.from({ length: count }, (_, index) => [String(first + BigInt(index) * step)]);
}
