import type { EntityMetadata } from 'typeorm';
import type { DeclarationOf } from '../../method-security/reflection/declarations.js';
import type { AppliedRule } from '../../method-security/rules/effective-rules.js';
import type { BeforeStep, MethodPlace } from '../../method-security/steps/method-plan.js';
import { parameterTypesOf } from '../../method-security/reflection/method-signature.js';
import type { Policies } from '../../policy/policies.js';
import { configError, OwnershipConfigError, Problems } from '../../support/config-error.js';
import type { Handler } from '../handlers/handler.js';
import { OwnershipStep, type RowTarget } from './ownership-step.js';
import type { ParseRules } from './requested-rows.js';
import {
  actionOf,
  checkOf,
  defaultAction,
  describeCheck,
  resolveCheck,
  type ResolvedCheck,
} from './resolved-check.js';
import { RowVerifier } from './row-verifier.js';

export interface OwnershipPlace extends MethodPlace {
  readonly handler: Handler | undefined;
  readonly globalPrefix: string;
}

/** Adds the method and its decorator to a policy's error, which names only the entity. */
function onBehalfOf<T>(where: string, text: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof OwnershipConfigError)) throw error;
    throw new OwnershipConfigError(
      error.problems.map((problem) => ({
        where,
        message: `${text} cannot check ${problem.where}: ${problem.message}`,
      })),
    );
  }
}

/** Which check's row a `@VerifiedEntity()` parameter gets. */
function checkFor(
  { index, entity }: DeclarationOf<'VerifiedEntity'>,
  checks: readonly AppliedRule[],
  { holder, key, name }: MethodPlace,
): AppliedRule {
  const ofEntity = (wanted: unknown): AppliedRule[] =>
    checks.filter(({ declaration }) => checkOf(declaration).entity === wanted);
  const ofDeclaredType = ofEntity(parameterTypesOf(holder, key)[index]);
  const candidates =
    entity === undefined ? (ofDeclaredType.length > 0 ? ofDeclaredType : checks) : ofEntity(entity);
  const [only, second] = candidates;
  if (only === undefined) {
    throw configError(name, '@VerifiedEntity() has no row to give.\nAdd a @VerifyOwnership for that entity.');
  }
  // Two checks of one entity and one source, such as a class's and a stricter one on the method, give the same row.
  const texts = new Set(candidates.map(({ declaration }) => describeCheck(checkOf(declaration))));
  if (second === undefined || texts.size === 1) return candidates.at(-1) ?? only;
  const isOneEntity = ofEntity(checkOf(only.declaration).entity).length >= candidates.length;
  const fix = isOneEntity
    ? 'Load the rows by their ids instead.'
    : 'Name the entity, as in @VerifiedEntity(Task).';
  throw configError(name, `@VerifiedEntity() could mean ${[...texts].join(' or ')}.\n${fix}`);
}

function targetOf(index: number, { holder, key }: MethodPlace): RowTarget {
  const type = (parameterTypesOf(holder, key)[index] as { name?: string } | undefined)?.name ?? 'Object';
  return { index, takes: type === 'Array' ? 'list' : type === 'Object' ? 'either' : 'one' };
}

function parseRules(
  policies: Policies,
  metadata: EntityMetadata,
  check: ResolvedCheck,
  action: string,
  targets: readonly RowTarget[],
): ParseRules {
  const { belongsTo = {}, relations, withDeleted } = check.options;
  const lookup = policies.require(metadata).lookup({
    action,
    by: check.by,
    parents: Object.keys(belongsTo),
    load: targets.length > 0,
    relations,
    withDeleted,
  });
  if (lookup.key.length !== check.key.length) {
    const parts = lookup.key.map(({ property }) => `${property}: '…'`).join(', ');
    throw configError(metadata.name, `its key has several columns.\nGive a source for each: { ${parts} }.`);
  }
  const { target } = metadata;
  return {
    lookup,
    wantsOneRow: targets.some(({ takes }) => takes === 'one'),
    isRow: (value): value is object => typeof target === 'function' && value instanceof target,
  };
}

function stepFor(
  policies: Policies,
  applied: AppliedRule,
  targets: readonly RowTarget[],
  place: OwnershipPlace,
): BeforeStep[] {
  const { declaration } = applied;
  const { name, handler, effective } = place;
  const { appSecurity, dataSources, hideExistence } = policies.settings;
  const check = resolveCheck(name, applied, place);
  if (check === undefined) {
    const clear: BeforeStep['run'] = ({ args }) => {
      for (const { index, takes } of targets) args[index] = takes === 'list' ? [] : undefined;
      return undefined;
    };
    return targets.length === 0 ? [] : [{ declaration, async: false, guardSettles: true, run: clear }];
  }

  const fixedAction = actionOf(check, handler);
  const byAction = onBehalfOf(name, check.text, () => {
    const metadata = dataSources.metadataOf(check.entity, check.options.dataSource);
    const actions = fixedAction === undefined ? ['read', 'update', 'delete'] : [fixedAction];
    return new Map(actions.map((action) => [action, parseRules(policies, metadata, check, action, targets)]));
  });
  const batches = handler?.transport === 'graphql';
  return [
    new OwnershipStep({
      declaration,
      check,
      handler,
      targets,
      verifier: new RowVerifier({ appSecurity, target: name, rule: check.text, hideExistence, batches }),
      isFiltered: effective.rules.some((rule) => rule.declaration.kind === 'PreFilter'),
      rulesFor: ({ access }) =>
        byAction.get(
          fixedAction ?? defaultAction((access.request as { method?: string } | undefined)?.method),
        ) as ParseRules,
    }),
  ];
}

/** Compiles a method's `@VerifyOwnership` and `@VerifiedEntity` decorators. */
export function ownershipSteps(policies: Policies, place: OwnershipPlace): BeforeStep[] {
  const problems = new Problems();
  const checks = place.effective.rules.filter(({ declaration }) => declaration.kind === 'VerifyOwnership');
  const wanted = place.effective.verifiedEntities.map((parameter) => ({
    target: targetOf(parameter.index, place),
    from: problems.attempt(() => checkFor(parameter, checks, place)),
  }));
  const steps = checks.flatMap((applied) => {
    const targets = wanted.filter(({ from }) => from === applied).map(({ target }) => target);
    return problems.attempt(() => stepFor(policies, applied, targets, place)) ?? [];
  });
  problems.throwIfAny();
  return steps;
}
