import { types } from 'node:util';
import { invoke, methodFinder } from '../../../expression/values/methods.js';
import { ownMethod } from '../../../expression/values/own-methods.js';
import { isObject } from '../../../expression/values/properties.js';
import { isUnknown } from '../../../expression/values/unknown.js';
import { elementsOf, isCollection } from '../../../expression/values/values.js';
import { isPromise } from '../../../support/maybe-promise.js';
import type { ColumnType } from '../../schema/column-type.js';
import type { Condition, Sql } from '../../conditions/condition.js';
import { RowNeededError } from '../row-needed.error.js';
import { canCompare, compare, exactTextOf, isAmong } from './comparison.js';
import { either, isTextType } from './equality.js';
import { branch, type Outcome, pick, type Term } from './terms.js';

/** A built-in method with one argument, where the receiver, the argument or both are cells. */
interface SqlMethod {
  /** `undefined` stands for a value that is known before the query. */
  readonly accepts: (receiver: ColumnType | undefined, argument: ColumnType | undefined) => boolean;
  apply(receiver: Term, argument: Term): Outcome;
}

type Search = 'contains' | 'startsWith' | 'endsWith';

const isPlainText = (type: ColumnType | undefined): boolean =>
  !type || (isTextType(type) && !type.transformer);

// LIKE is not used, since it ignores case on SQLite and reads % and _ in the caller's text as wildcards.
function searchSql(search: Search, text: Sql, part: Sql, { dialect }: ColumnType): Sql {
  if (search !== 'endsWith') {
    const position = dialect === 'postgres' ? 'STRPOS' : 'INSTR';
    return (writer) =>
      `${position}(${text(writer)}, ${part(writer)}) ${search === 'contains' ? '> 0' : '= 1'}`;
  }
  return dialect === 'sqlite'
    ? (writer) =>
        `SUBSTR(${text(writer)}, LENGTH(${text(writer)}) - LENGTH(${part(writer)}) + 1) = ${part(writer)}`
    : (writer) => `RIGHT(${text(writer)}, LENGTH(${part(writer)})) = ${part(writer)}`;
}

function searchText(search: Search, text: Term, part: Term): Outcome {
  const isText = (term: Term): boolean => (term.sql ? isTextType(term.type) : typeof term.value === 'string');
  const cells = [text, part].flatMap((term) => (term.sql ? [term] : []));
  const type = cells[0]?.type;
  if (!type || !isText(text) || !isText(part)) return undefined;
  if (cells.some((cell) => cell.type.transformer))
    throw new RowNeededError('it searches text in a transformed column');
  const sql = searchSql(search, exactTextOf(text, type), exactTextOf(part, type), type);
  return either(
    sql,
    cells.map((cell) => cell.sql),
  );
}

const membership = (onText: boolean): SqlMethod => ({
  accepts: (receiver, argument) =>
    receiver ? isPlainText(receiver) && isPlainText(argument) : canCompare('==', undefined, argument),
  apply: (receiver, argument) => {
    if (receiver.sql || typeof receiver.value === 'string') {
      return onText ? searchText('contains', receiver, argument) : undefined;
    }
    const items = isCollection(receiver.value) ? elementsOf(receiver.value) : undefined;
    if (items === undefined && !onText && isObject(receiver.value))
      throw new RowNeededError('it looks a column up in a map');
    return (
      items &&
      isAmong(
        argument,
        items.map((value) => ({ value })),
      )
    );
  },
});

const textSearch = (search: Search): SqlMethod => ({
  accepts: (receiver, argument) => isPlainText(receiver) && isPlainText(argument),
  apply: (receiver, argument) => searchText(search, receiver, argument),
});

const timeOrder = (operator: '<' | '>'): SqlMethod => ({
  accepts: (receiver, argument) =>
    canCompare(operator, receiver, argument) &&
    [receiver, argument].every((type) => !type || type.kind === 'timestamp'),
  apply: (receiver, argument) =>
    receiver.sql || types.isDate(receiver.value) ? compare(operator, receiver, argument) : undefined,
});

export const SQL_METHODS: ReadonlyMap<string, SqlMethod> = new Map<string, SqlMethod>([
  ['contains', membership(true)],
  ['includes', membership(true)],
  ['has', membership(false)],
  ['startsWith', textSearch('startsWith')],
  ['endsWith', textSearch('endsWith')],
  [
    'equals',
    { accepts: (first, second) => canCompare('==', first, second), apply: (a, b) => compare('==', a, b) },
  ],
  ['before', timeOrder('<')],
  ['isBefore', timeOrder('<')],
  ['after', timeOrder('>')],
  ['isAfter', timeOrder('>')],
]);

/** A call on a receiver that is not null. With no cell in it, the expression engine answers. */
export function methodCall(
  name: string,
  arity: number,
): (receiver: Term, args: readonly Term[], then: (term: Term) => Condition) => Condition {
  const find = methodFinder(name, arity);
  const inSql = SQL_METHODS.get(name);
  return (receiver, args, then) => {
    const values = args.flatMap((term) => (term.sql ? [] : [term.value]));
    if (!receiver.sql && isObject(receiver.value) && ownMethod(receiver.value, name)) {
      throw new RowNeededError(`it hands a column to the application's own method ${name}()`);
    }
    if (!receiver.sql && values.length === args.length) {
      const value = invoke(find(receiver.value), values);
      if (isPromise(value)) throw new RowNeededError(`${name}() gives a Promise`);
      return !isUnknown(value) && then({ value });
    }
    const outcome = args[0] && inSql?.apply(receiver, args[0]);
    return branch((wanted) => pick(outcome, wanted), then);
  };
}
