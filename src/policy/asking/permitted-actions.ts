import type { Access } from '../../authentication/security-store.js';
import type { Condition } from '../condition.js';
import type { EntityPolicy } from '../entity-policy.js';
import type { Key } from '../row-key.js';
import type { RowLookup } from '../row-lookup.contract.js';
import { RowNeededError } from '../row-needed.error.js';
import { keyOfId, keyOfObject } from '../stored-check.js';
import { testRows } from './test-rows.js';

function keyOf(lookup: RowLookup, idOrRow: unknown): Key | undefined {
  // An id can be an object too, such as a date or bytes.
  let parsed = keyOfId(lookup, idOrRow);
  if (parsed.kind !== 'valid' && typeof idOrRow === 'object' && idOrRow !== null)
    parsed = keyOfObject(lookup, idOrRow);
  return parsed.kind === 'valid' ? parsed.key : undefined;
}

/** `undefined` where the rule has to be judged in memory. */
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
export async function permittedActions(
  policy: EntityPolicy,
  access: Access,
  idsOrRows: readonly unknown[],
  actions: readonly string[] = policy.actions.filter((action) => action !== 'create'),
): Promise<string[][]> {
  const lookups = new Map(actions.map((action) => [action, policy.lookup({ action, load: false })]));
  const [anyLookup] = lookups.values();
  const given = Array.from(idsOrRows, (idOrRow) => anyLookup && keyOf(anyLookup, idOrRow));
  const keys = given.filter((key) => key !== undefined);
  if (keys.length === 0) return given.map(() => []);

  const isGranted = new Map<string, readonly (boolean | undefined)[]>();
  const inSql = new Map<string, Condition>();
  for (const [action, lookup] of lookups) {
    const condition = await conditionOf(policy, action, access);
    if (condition !== undefined) inSql.set(action, condition);
    else
      isGranted.set(
        action,
        (await lookup.check(access, keys, [])).map(({ verdict }) => verdict === 'granted'),
      );
  }
  const found = inSql.size === 0 ? [] : await testRows(policy.metadata, keys, [...inSql.values()]);
  for (const [index, action] of [...inSql.keys()].entries())
    isGranted.set(
      action,
      found.map((flags) => flags?.[index]),
    );

  const permitted = new Map(
    keys.map((key, index) => [key, [...lookups.keys()].filter((action) => isGranted.get(action)?.[index])]),
  );
  return given.map((key) => (key && permitted.get(key)) ?? []);
}
