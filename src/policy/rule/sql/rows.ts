import { isUnknown } from '../../../expression/values/unknown.js';
import {
  type ColumnMetadata,
  type ColumnType,
  columnTypeOf,
  type RelationMetadata,
} from '../../schema/column-type.js';
import {
  and,
  type Condition,
  isNull,
  keptFromSubqueryCache,
  or,
  some,
  type Sql,
  test,
  whenPresent,
} from '../../conditions/condition.js';
import { asDouble, asText } from '../../schema/dialect.js';
import { matchStored } from '../../conditions/exact-match.js';
import { attempt } from '../../schema/id-parser.js';
import { follow, isUnset, leadsNowhere, type Table, withProperties } from '../../conditions/tables.js';
import { ruleTypeOf, ruleValueOf } from '../column-values.js';
import { type Context, NULL, type Term, type Value } from './terms.js';

/** A compiled part of a rule that is an entity, or null. */
export interface Row {
  readonly cases: number;
  where(context: Context, then: (table: Table) => Condition, ifNull: () => Condition): Condition;
}

export const NEVER = (): Condition => false;

export const THIS_ROW: Row = { cases: 1, where: ({ binding }, then) => then(binding.row) };
export const ELEMENT: Row = {
  cases: 1,
  where: ({ element }, then) => element !== undefined && then(element),
};

export function relatedRow(
  from: Row,
  relation: RelationMetadata,
  safe: boolean,
  isDeletedUnknown: boolean,
): Row {
  const isNone = isDeletedUnknown ? isUnset : leadsNowhere;
  return {
    cases: from.cases + 1,
    where: (context, then, ifNull) =>
      from.where(
        context,
        (table) => {
          // In `shared`, a soft-deleted parent stays unknown even for a row that was asked for `withDeleted`.
          const start = isDeletedUnknown ? withProperties(table, { isRowOrParent: false }) : table;
          const present = follow(relation, start, then);
          const absent = ifNull();
          return absent === false ? present : or(present, and(isNone(relation, table), absent));
        },
        safe ? ifNull : NEVER,
      ),
  };
}

type Then = (term: Term) => Condition;

function known(column: ColumnMetadata, stored: unknown, then: Then): Condition {
  const { transformer } = columnTypeOf(column);
  const value = ruleValueOf(column, transformer ? attempt(transformer.from, stored) : stored);
  return !isUnknown(value) && then({ value });
}

/** An enum has few values, so each is a case, and whatever a rule does with it is done before the query. */
function whereEnum(column: ColumnMetadata, type: ColumnType, sql: Sql, then: Then): Condition {
  const isOneOf = (members: readonly unknown[]): Condition =>
    members.length > 0 &&
    test((writer) => matchStored(type, sql(writer), members.map(String), writer.parameter), [sql]);
  const cases = type.members.map((member) => ({ member, condition: known(column, member, then) }));
  return or(
    isOneOf(cases.filter(({ condition }) => condition === true).map(({ member }) => member)),
    some(
      cases,
      ({ member, condition }) => typeof condition !== 'boolean' && and(isOneOf([member]), condition),
    ),
  );
}

function whereBoolean(column: ColumnMetadata, { dialect }: ColumnType, sql: Sql, then: Then): Condition {
  // Elsewhere a boolean is a number, and TypeORM reads any but 0 as true.
  const [isTrue, isFalse] = dialect === 'postgres' ? ['= TRUE', '= FALSE'] : ['<> 0', '= 0'];
  return some([true, false], (value) =>
    and(
      test((writer) => `${sql(writer)} ${value ? isTrue : isFalse}`, [sql]),
      known(column, value, then),
    ),
  );
}

function wherePresent(column: ColumnMetadata, type: ColumnType, sql: Sql, then: Then): Condition {
  if (type.kind === 'enum') return whereEnum(column, type, sql, then);
  if (type.kind === 'boolean') return whereBoolean(column, type, sql, then);
  const { dialect, kind, name } = type;
  // A driver reads a single-precision 0.1 through its text, and so not as 0.10000000149.
  const isSingle = kind === 'float' && dialect !== 'sqlite' && (name === 'real' || name === 'float');
  return then({ type, sql: isSingle ? (writer) => asDouble(dialect, asText(dialect, sql(writer))) : sql });
}

export function columnValue(row: Row, column: ColumnMetadata, safe: boolean): Value {
  const type = ruleTypeOf(column);
  const choices = type.kind === 'enum' ? type.members.length : type.kind === 'boolean' ? 2 : undefined;
  const isLooseOnMySql = type.dialect === 'mysql' && (type.looseText || type.uuidAsText);
  const inTable = (table: Table, then: Then): Condition => {
    const sql = isLooseOnMySql
      ? keptFromSubqueryCache(table(column), column.entityMetadata.primaryColumns.map(table))
      : table(column);
    const present = wherePresent(column, type, sql, then);
    if (column.isPrimary) return present;
    const absent = known(column, null, then);
    return (present === true && absent === true) || or(whenPresent(sql, present), and(isNull(sql), absent));
  };
  return {
    size: row.cases,
    cases: row.cases + (choices ?? 1),
    types: choices === undefined ? [type] : [],
    where: (context, then) =>
      row.where(context, (table) => inTable(table, then), safe ? () => then(NULL) : NEVER),
  };
}
