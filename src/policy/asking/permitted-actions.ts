import type { Access } from '../../authentication/context/security-store.js';
import type { Condition } from '../conditions/condition.js';
import type { EntityPolicy } from '../entity/entity-policy.js';
import type { Key } from '../conditions/row-key.js';
import type { RowLookup } from '../lookup/row-lookup.contract.js';
import { RowNeededError } from '../rule/row-needed.error.js';
import { keyOfId, keyOfObject } from '../lookup/stored-check.js';
import { testRows } from './test-rows.js';

function keyOf(lookup: RowLookup, idOrRow: unknown): Key | undefined {
  // An id can be an object too, such as a date or bytes.
  let parsed = keyOfId(lookup, idOrRow);
  if (parsed.kind !== 'valid' && typeof idOrRow === 'object' && idOrRow !== null)
    parsed = keyOfObject(lookup, idOrRow);
  return parsed.kind === 'valid' ? parsed.key : undefined;
}

/** The action's condition, or `undefined` where its rule has to be judged in memory. */
async function conditionOf(
  policy: EntityPolicy,
  action: string,
  access: Access,
): Promise<Condition | undefined> {
  if (!access.system && policy.sqlProblem(action) !== undefined) return undefined;
  try {
    return await policy.hierarchy.condition(action, access);
  } catch (error) {
    if (error instanceof RowNeededError) return undefined;
    throw error;
  }
}

/** The actions that SQL can express share one statement. Each of the others takes a by-id check of its own. */
export async function grantedAmong(
  policy: EntityPolicy,
  access: Access,
  keys: readonly Key[],
  actions: readonly string[],
): Promise<string[][]> {
  const isGranted = new Map<string, readonly (boolean | undefined)[]>();
  const inSql = new Map<string, Condition>();
  for (const action of keys.length === 0 ? [] : actions) {
    const condition = await conditionOf(policy, action, access);
    if (condition === undefined) {
      const outcomes = await policy.lookup({ action, load: false }).check(access, keys, []);
      isGranted.set(
        action,
        outcomes.map(({ verdict }) => verdict === 'granted'),
      );
    } else inSql.set(action, condition);
  }
  const found = inSql.size === 0 ? [] : await testRows(policy.metadata, keys, [...inSql.values()]);
  for (const [index, action] of [...inSql.keys()].entries())
    isGranted.set(
      action,
      found.map((flags) => flags?.[index]),
    );
  return keys.map((_, index) => actions.filter((action) => isGranted.get(action)?.[index]));
}

export async function permittedActions(
  policy: EntityPolicy,
  access: Access,
  idsOrRows: readonly unknown[],
  actions: readonly string[] = policy.actions.filter((action) => action !== 'create'),
): Promise<string[][]> {
  // A lookup is made for each action, since that throws for an unknown one. Any of them can parse the keys.
  const [lookup] = actions.map((action) => policy.lookup({ action, load: false }));
  const given = Array.from(idsOrRows, (idOrRow) => lookup && keyOf(lookup, idOrRow));
  const granted = await grantedAmong(
    policy,
    access,
    given.filter((key) => key !== undefined),
    [...new Set(actions)],
  );
  let next = 0;
  return given.map((key) => (key && granted[next++]) ?? []);
}
