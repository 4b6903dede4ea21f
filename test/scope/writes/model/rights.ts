import { ALICE } from '../use-application.js';

// A `state` is every stored row, by table name. The caller is always Alice.

export const rowIn = (state, table, id) => state[table.name].find((row) => row.id === id);

/** The rows at the other end of a relation, soft-deleted or not. */
export function relatedRows(state, table, row, name) {
  const { kind, to, link } = table.relations[name];
  const pointsAtRow = (other) => other[`${table.name}Id`] === row.id;
  if (kind === 'reference') return state[to.name].filter(({ id }) => id === row[`${name}Id`]);
  if (kind === 'children') return state[to.name].filter(pointsAtRow);
  return state[link.name].filter(pointsAtRow).map((pair) => rowIn(state, to, pair[`${to.name}Id`]));
}

function leadsToCaller(state, table, row, [step, ...rest]: string[], withDeleted) {
  if (rest.length === 0) return row[step] === ALICE;
  const { kind, to } = table.relations[step];
  return relatedRows(state, table, row, step)
    .filter(({ deletedAt }) => !deletedAt || (withDeleted && kind === 'reference'))
    .some((next) => leadsToCaller(state, to, next, rest, withDeleted));
}

/** What a rule's function is given. With `withDeleted`, a soft-deleted parent still leads to the owner. */
export function seenByRule(state, table, row, withDeleted = false) {
  const leads = (path) => leadsToCaller(state, table, row, path.split('.'), withDeleted);
  return { isOwned: table.policy.owner.some(leads), values: row, leadsToCaller: leads };
}

/** The rule of a protected row. */
export function may(state, action, table, row, withDeleted = false) {
  const seen = seenByRule(state, table, row, withDeleted);
  return table.policy.rules?.[action]?.holds(seen) ?? seen.isOwned;
}
