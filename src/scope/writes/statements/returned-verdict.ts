// On PostgreSQL an INSERT can return whether its rows pass the `create` rule, which saves a statement. RETURNING does not
// show what a trigger does afterwards, so this is only for a rule on the row's own owner and tenant, in a plain table.
import type { ObjectLiteral } from 'typeorm';
import { tableName } from '../../../policy/schema/dialect.js';
import type { TableRules } from '../rules/write-rules.js';
import type { JudgedInsert } from './inserted-keys.js';

/** These names start like those of the keys, and are taken out of the result with them. */
const PASSES = 'scope_k_passes';
const OID = 'scope_k_oid';
const IS_PLAIN = 'scope_k_plain';

/** PostgreSQL takes 65,535 parameters, and the rule must not cost a statement that has just so many. */
const MOST_PARAMETERS = 60_000;

/**
 * The oid of an entity's table if that has no trigger, rewrite rule or partition, or else `false`. The first INSERT asks
 * the catalog. Later ones return the oid, since a change of `search_path` can give the name to another table.
 */
const plainTables = new WeakMap<TableRules, unknown>();

const isPlainSql = (oid: string): string =>
  `EXISTS (SELECT 1 FROM pg_catalog.pg_class c WHERE c.oid = ${oid} AND c.relkind = 'r' AND NOT ` +
  'c.relhasrules AND NOT EXISTS (SELECT 1 FROM pg_catalog.pg_trigger WHERE tgrelid = c.oid AND NOT tgisinternal))';

/** What to add to the RETURNING clause. It is nothing where the rule is left to the final checks. */
export function verdictColumns({ write, statement, parameters, rule }: JudgedInsert): string[] {
  const { table, qualifier } = statement;
  if (rule === undefined || write.call.scope.dataSource.options.type !== 'postgres') return [];
  if (!table.createsByOwnerAlone || plainTables.get(table) === false) return [];
  if (Object.keys(parameters.values).length > MOST_PARAMETERS) return [];
  const sql = rule.toSql({ qualifier, parameter: parameters.add });
  if (sql.includes('SELECT ')) return [];
  const oid = `to_regclass(${parameters.add(tableName(table.metadata))})::oid`;
  const columns = [`${sql} AS ${PASSES}`, `${oid} AS ${OID}`];
  return plainTables.has(table) ? columns : [...columns, `${isPlainSql(oid)} AS ${IS_PLAIN}`];
}

export function hasPassed({ statement: { table } }: JudgedInsert, record: ObjectLiteral): boolean {
  if (IS_PLAIN in record) plainTables.set(table, record[IS_PLAIN] === true && record[OID]);
  const plain = plainTables.get(table);
  if (plain && plain !== record[OID]) plainTables.delete(table);
  return Boolean(plain) && plain === record[OID] && record[PASSES] === true;
}
