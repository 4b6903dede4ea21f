// Sends an INSERT and finds out which rows it made, without changing what the application gets back. TypeORM's own
// `identifiers` will not do: they can be switched off, and for several rows some drivers only guess them.
import type { ObjectLiteral } from 'typeorm';
import type { BoundCondition } from '../../../policy/entity/entity-policy.js';
import type { ColumnMetadata } from '../../../policy/schema/column-type.js';
import { dataSourceOf } from '../../../policy/schema/data-sources.js';
import type { Key, Parameters } from '../../sql/key-conditions.js';
import { send, sendTemplate } from '../../sql/send.js';
import type { QueryResult } from '../../typeorm/internals.js';
import { notOffered } from '../denials.js';
import { byKeys, exactSql, keyOfRecord } from '../rows/row-queries.js';
import { isAbsent, isStoredAsGiven, keyIn, labelOf, type RowValues } from '../rows/row-values.js';
import type { Write } from '../write.js';
import { uniqueKeysOf } from './conflict-clause.js';
import type { Conflicts } from './conflicts.js';
import type { InsertStatement } from './inserts.js';
import { hasPassed, verdictColumns } from './returned-verdict.js';

type Columns = readonly ColumnMetadata[];

/** An INSERT that has been judged, and is ready to be sent. */
export interface JudgedInsert {
  readonly write: Write;
  readonly statement: InsertStatement;
  readonly sql: string;
  readonly parameters: Parameters;
  /** The statement's rows that may be inserted. */
  readonly rows: readonly RowValues[];
  readonly conflicts?: Conflicts;
  /** The `create` rule for this caller, where it is at hand. */
  readonly rule: BoundCondition | undefined;
}

export interface Sent {
  readonly result: QueryResult;
  /** The primary keys of the rows that were inserted. With no conflict clause, they are in the statement's order. */
  readonly keys: Key[];
  /** The statement has itself found the `create` rule true for each of those rows. */
  readonly havePassed?: boolean;
}

const isGiven = (key: Key): boolean => !key.some(isAbsent);

const untoldKeys = (entity: string): Error =>
  new Error(`A new ${entity} cannot be judged, because the database did not tell its key.`);

function sendAs({ write, sql, parameters }: JudgedInsert, ending = ''): Promise<QueryResult> {
  return sendTemplate(write.call, write.runner, sql + ending, parameters.values);
}

/** Whether each row will be stored with just the values that it has in these columns. MySQL generates a key for 0. */
function namesEachRow(columns: Columns, rows: readonly RowValues[]): boolean {
  return rows.every((values) =>
    columns.every((column) => {
      const value = values.get(column.databaseName);
      return isStoredAsGiven(column, value) && !(column.isGenerated && String(value) === '0');
    }),
  );
}

/** A unique key by which the new rows can be found afterwards. */
function keyToFindBy({ write, statement, rows, conflicts }: JudgedInsert): Columns | undefined {
  const declared: Columns[] = uniqueKeysOf(statement.table.metadata);
  // With no conflict clause a row that is not found is an error. With one it counts as skipped, so none may be missed.
  if (!conflicts) return declared.find((columns) => rows.every((values) => isGiven(keyIn(values, columns))));
  const named = conflicts.clause.target ? [conflicts.clause.target] : [];
  const keys = write.call.scope.dialect === 'mysql' ? [...declared, ...named] : [...named, ...declared];
  return keys.find((columns) => namesEachRow(columns, rows));
}

export function sendForKeys(insert: JudgedInsert): Promise<Sent> {
  const { write, statement, rows, conflicts } = insert;
  const { metadata } = statement.table;
  const { primaryColumns } = metadata;
  const givenKeys = (): Key[] => rows.map((values) => keyIn(values, primaryColumns));
  if (metadata.isJunction) return sendAs(insert).then((result) => ({ result, keys: [] }));
  if (!conflicts && namesEachRow(primaryColumns, rows))
    return sendAs(insert).then((result) => ({ result, keys: givenKeys() }));

  const { driver, options } = dataSourceOf(metadata);
  const canReturn = options.type === 'sqljs' || driver.isReturningSqlSupported('insert');
  // On MariaDB a RETURNING clause takes the place of the result that the application expects, so it comes last.
  const changesResult = write.call.scope.dialect === 'mysql' && !statement.hasReturningClause;
  if (canReturn && !changesResult) return sendWithReturning(insert);
  const isSequence = primaryColumns.length === 1 && primaryColumns[0]?.generationStrategy === 'increment';
  const areConsecutive =
    isSequence &&
    !givenKeys().some(isGiven) &&
    (!conflicts || (rows.length === 1 && statement.rows.length === 1));
  const unique = keyToFindBy(insert);
  if (conflicts && unique) return sendAndLookUp(insert, unique);
  if (areConsecutive) return sendForConsecutiveKeys(insert);
  if (canReturn) return sendWithReturning(insert);
  if (unique) return sendAndLookUp(insert, unique);
  return notOffered(
    `On this driver, an insert whose ${metadata.name} rows cannot all be found by one unique key`,
    'Insert the rows that have a key apart from the others, and give each key as its column stores it.',
  );
}

/** Asks for the keys in a RETURNING clause, and takes them out of the result again. */
async function sendWithReturning(insert: JudgedInsert): Promise<Sent> {
  const { statement, rows, conflicts } = insert;
  const { table, hasReturningClause } = statement;
  const { metadata } = table;
  const { primaryColumns } = metadata;
  const list = primaryColumns.map((column, index) => `${exactSql('', column)} AS scope_k${index}`);
  const verdict = verdictColumns(insert);
  list.push(...verdict);
  const result = await sendAs(insert, `${hasReturningClause ? ',' : ' RETURNING'} ${list.join(', ')}`);
  if (!conflicts && result.records.length !== rows.length) throw untoldKeys(metadata.name);

  const added = new Map<string, Key>();
  let havePassed = verdict.length > 0;
  for (const record of result.records) {
    const key = keyOfRecord(metadata, record);
    if (!isGiven(key)) throw untoldKeys(metadata.name);
    const stored = conflicts?.storedAt(key);
    if (stored === undefined) {
      added.set(labelOf(primaryColumns, key), key);
      havePassed &&= hasPassed(insert, record);
    }
    trim(record, stored?.verdicts.get('read')?.allowed === false ? primaryColumns : undefined);
  }
  if (!hasReturningClause) result.records.length = 0;
  return { result, keys: [...added.values()], havePassed };
}

/** Takes out what the scope has added to a record. Of a row that the caller cannot read, `only` these columns stay. */
function trim(record: ObjectLiteral, only: Columns | undefined): void {
  // V8 keeps an object fast if its properties go in the reverse of the order in which they came.
  for (const name of Object.keys(record).reverse()) {
    const isKept = only ? only.some((it) => it.databaseName === name) : !name.startsWith('scope_k');
    if (!isKept) Reflect.deleteProperty(record, name);
  }
}

async function sendAndLookUp(insert: JudgedInsert, columns: Columns): Promise<Sent> {
  const { write, statement, rows, conflicts } = insert;
  const { metadata } = statement.table;
  const result = await sendAs(insert);
  const given = rows.map((values) => keyIn(values, columns));
  const selection = byKeys(metadata, columns, given);
  const found = await write.rows.queries.select(metadata, selection, { columns, lock: 'share' });
  if (conflicts) {
    const keys = found.map(({ key }) => key).filter((key) => !conflicts.storedAt(key));
    // MySQL's INSERT IGNORE makes a bad value fit its column, and the lookup then misses the row.
    const onlyInserts = conflicts.clause.overwrite.length === 0;
    if (onlyInserts && keys.length < (result.affected ?? 0)) throw untoldKeys(metadata.name);
    return { result, keys };
  }
  const byLabel = new Map(found.map(({ key, values }) => [labelOf(columns, keyIn(values, columns)), key]));
  const keys = given.map((key) => byLabel.get(labelOf(columns, key)) ?? []);
  if (keys.some((key) => key.length === 0)) throw untoldKeys(metadata.name);
  return { result, keys };
}

/** MySQL tells the first generated key of a statement, and SQLite the last. Both give one statement a run of keys. */
async function sendForConsecutiveKeys(insert: JudgedInsert): Promise<Sent> {
  const { write, statement, rows, conflicts } = insert;
  const result = await sendAs(insert);
  const isMySql = write.call.scope.dialect === 'mysql';
  const told = String(isMySql ? (result.raw as { insertId?: unknown }).insertId : result.raw);
  if (result.affected === 0 || (conflicts && isMySql && told === '0')) return { result, keys: [] };
  if (!/^[1-9]\d*$/.test(told)) throw untoldKeys(statement.table.metadata.name);
  let step = 1n;
  if (isMySql && rows.length > 1) {
    const { records } = await send(write.runner, 'SELECT @@auto_increment_increment AS step');
    step = BigInt(String(records[0]?.step));
  }
  const first = BigInt(told) - (isMySql ? 0n : BigInt(rows.length - 1));
  const keys = rows.map((_, index) => [String(first + BigInt(index) * step)]);
  return { result, keys: keys.filter((key) => !conflicts?.storedAt(key)) };
}
