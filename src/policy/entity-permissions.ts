import { Logger } from '@nestjs/common';
import { type Access, createAccess } from '../authentication/context/security-store.js';
import type { Permissions } from '../expression/environment.js';
import { isAbsent, isCollection } from '../expression/values/values.js';
import type { Caller } from '../support/caller.js';
import { OwnershipConfigError, Problems } from '../support/config-error.js';
import { suggestion } from '../support/nearest-name.js';
import type { EvaluationContext } from '../support/rule-context.js';
import { TickBatcher } from '../support/tick-batcher.js';
import type { EntityPolicy } from './entity/entity-policy.js';
import type { Policies } from './policies.js';
import type { Key } from './conditions/row-key.js';
import type { RowLookup, RowOutcome } from './lookup/row-lookup.contract.js';
import { entityOf, keyOfId, keyOfObject, type ParsedKey } from './lookup/stored-check.js';

/** An entity's rule may itself call hasPermission, and stored rows may refer to each other in a circle. */
const MAX_DEPTH = 100;
const depths = new WeakMap<Caller, number>();

/** Set by a rule that asks about the parent of a row which was asked for `withDeleted`. */
type AskingScope = EvaluationContext & { readonly asksWithDeleted?: boolean };

/** `undefined` is unknown: a question that could not be asked must not grant when it is negated. */
type Answer = boolean | undefined;

/** Spring users write 'READ' as often as 'read'. */
export function actionAmong(actions: readonly string[], permission: unknown): string | undefined {
  if (typeof permission !== 'string') return undefined;
  if (actions.includes(permission)) return permission;
  const matches = actions.filter((action) => action.toLowerCase() === permission.toLowerCase());
  return matches.length === 1 ? matches[0] : undefined;
}

async function allOf(answers: readonly Promise<Answer>[]): Promise<Answer> {
  const settled = await Promise.all(answers);
  return settled.includes(false) ? false : settled.includes(undefined) ? undefined : true;
}

/** The default behind `hasPermission`: the entity policies. */
export class EntityPermissions implements Permissions {
  readonly async = true;
  private readonly batcher = new TickBatcher<Key, RowOutcome>();
  private readonly logger = new Logger('Ownership');
  private hasWarned = false;

  constructor(private readonly policies: () => Policies) {}

  onObject(scope: EvaluationContext, target: unknown, permission: unknown): Promise<Answer> {
    const targets = isCollection(target) ? [...target] : [target];
    return allOf(targets.map((row) => this.onRow(scope, row, permission)));
  }

  async onId(scope: EvaluationContext, id: unknown, type: string, permission: unknown): Promise<Answer> {
    // The type may come from a request, so a wrong one is no mistake of the application's.
    const policy = new Problems().attempt(() => this.policyNamed(type));
    const action = policy && actionAmong(policy.actions, permission);
    if (policy === undefined || action === undefined) return undefined;
    const lookup = policy.lookup({ action, load: false });
    const ids = isCollection(id) ? [...id] : [id];
    return allOf(ids.map((one) => this.onStored(scope, lookup, keyOfId(lookup, one))));
  }

  problemWith({
    type,
    permission,
  }: {
    byId: boolean;
    type?: string;
    permission?: unknown;
  }): string | undefined {
    try {
      return this.problemWithAction(type, permission);
    } catch (error) {
      if (!(error instanceof OwnershipConfigError)) throw error;
      return error.problems
        .map(({ where, message }) => `${where}: ${message.replaceAll('\n', ' ')}`)
        .join(' ');
    }
  }

  private problemWithAction(type: string | undefined, permission: unknown): string | undefined {
    const policies = this.policies();
    const candidates =
      type === undefined
        ? policies
            .entities()
            .flatMap((metadata) => new Problems().attempt(() => policies.find(metadata)) ?? [])
        : [this.policyNamed(type)];
    if (candidates.length === 0)
      return 'no entity has a policy. Add @Owned to one, or set permissionEvaluator.';
    if (permission === undefined || candidates.some(({ actions }) => actionAmong(actions, permission)))
      return undefined;
    const actions = [...new Set(candidates.flatMap((policy) => policy.actions))];
    const name = typeof permission === 'string' ? permission : typeof permission;
    const hint = name.toLowerCase() === 'write' ? ' Did you mean update?' : suggestion(name, actions);
    return `${type ? `${type} has no` : 'no entity has a'} rule for the action '${name}'.${hint} Use ${actions.join(', ')}; or add it to @Owned's rules; or set permissionEvaluator.`;
  }

  private policyNamed(type: string): EntityPolicy {
    const policies = this.policies();
    return policies.require(policies.settings.dataSources.metadataOf(type));
  }

  private async onRow(scope: AskingScope, row: unknown, permission: unknown): Promise<Answer> {
    if (isAbsent(row)) return undefined;
    const metadata = entityOf(this.policies(), row);
    if (metadata === undefined) {
      this.warnOfPlainObject();
      return;
    }
    const policy = this.policies().require(metadata);
    const action = actionAmong(policy.actions, permission);
    if (action === undefined) return undefined;
    if (action === 'create') return (await policy.judgeNew(this.accessFor(scope), row)) === true;
    const lookup = policy.lookup({
      action,
      load: false,
      ...(scope.asksWithDeleted && { withDeleted: true }),
    });
    return this.onStored(scope, lookup, keyOfObject(lookup, row));
  }

  private async onStored(scope: EvaluationContext, lookup: RowLookup, parsed: ParsedKey): Promise<Answer> {
    if (parsed.kind !== 'valid') return parsed.kind === 'impossible' ? false : undefined;
    const [outcome] = await this.batcher.add([scope.caller, scope.request, lookup], [parsed.key], (keys) =>
      lookup.check(this.accessFor(scope), keys, []),
    );
    return outcome?.verdict === 'granted';
  }

  private accessFor({ caller, request }: EvaluationContext): Access {
    const depth = (depths.get(caller) ?? 0) + 1;
    if (depth > MAX_DEPTH) {
      throw new Error(
        `hasPermission() in entity rules went ${MAX_DEPTH} rows deep. Do the rules or the rows form a circle?`,
      );
    }
    const nested = { ...caller };
    depths.set(nested, depth);
    return createAccess(this.policies().settings.appSecurity, nested, request);
  }

  private warnOfPlainObject(): undefined {
    if (this.hasWarned) return;
    this.hasWarned = true;
    this.logger.warn(
      'hasPermission(target, action) denied, because the target is not an instance of an entity class. ' +
        "For a DTO or a plain object, write hasPermission(#dto.id, 'Entity', action).",
    );
  }
}
