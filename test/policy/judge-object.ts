// A whole policy in memory, on a row whose relations are loaded. The package leaves owners and tenants to SQL, so
// this is what the tests compare that SQL with.
import { idFor, idsAlong } from '../../src/policy/conditions/policy-path.js';
import { SHARED } from '../../src/policy/declaration/declaration.js';
import { OUTSIDE_TENANT } from '../../src/policy/entity/class-policy.js';
import { andThen } from '../../src/support/maybe-promise.js';

function leadsTo(path, row, wanted) {
  const id = idFor(path, wanted);
  return id !== undefined && idsAlong(path, row).some((value) => idFor(path, value)?.text === id.text);
}

/** For the policy of one class: `true`, or why not. It is a promise only where the rule has to wait. */
export function judgeByClass(policy, action, access, row) {
  const { caller } = access;
  const { id, tenantId } = caller.authentication ?? {};
  const isOwner = () => policy.ownsAll(caller) ?? policy.ownerPaths.some((path) => leadsTo(path, row, id));
  const judgeBy = (name) => policy.rule(name).judge(access, row, policy.rule(name).usesOwner && isOwner());
  const boundary = policy.boundaryFor(caller);
  if (!boundary || leadsTo(boundary, row, tenantId)) return judgeBy(action);
  if (action !== 'read' || !policy.declaration.extraRules.has(SHARED)) return OUTSIDE_TENANT;
  return andThen(judgeBy(SHARED), (shared) => (shared === true ? judgeBy(action) : OUTSIDE_TENANT));
}

/** The same for an entity's policy, which has one for each class in its table. */
export function judgeObject({ hierarchy }, action, access, row) {
  return hierarchy
    .policiesFor(row)
    .reduce(
      (earlier, policy) =>
        andThen(earlier, (verdict) =>
          verdict === true && !access.system ? judgeByClass(policy, action, access, row) : verdict,
        ),
      true,
    );
}
