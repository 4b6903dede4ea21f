import { BadRequestException, Inject, Injectable, NotFoundException } from '@nestjs/common';
import type { EntityTarget, ObjectLiteral } from 'typeorm';
import type { Access } from '../authentication/context/security-store.js';
import { boundedCache } from '../support/bounded-cache.js';
import { compileRule } from '../expression/compile/compile.js';
import type { CompiledRule } from '../expression/environment.js';
import { createEvaluationContext } from '../support/rule-context.js';
import { explain } from './asking/explain.js';
import type { Explanation } from './asking/explanation.js';
import { permittedActions } from './asking/permitted-actions.js';
import type { EntityPolicy } from './entity/entity-policy.js';
import { Policies } from './policies.js';
import { entityOf, keyOfId, keyOfObject } from './lookup/stored-check.js';

const COMPILED_RULES_KEPT = 500;

interface Judgement {
  readonly access: Access;
  readonly target: string;
  readonly rule: string;
  readonly verdict: 'granted' | 'denied' | 'missing' | 'malformed';
  readonly reason: string;
}

type Outcome = Pick<Judgement, 'verdict' | 'reason'>;

const GRANTED: Outcome = { verdict: 'granted', reason: 'the rule is true' };
const MISSING: Outcome = { verdict: 'missing', reason: 'there is no such row' };

/** Asks the policies from code, for the current caller. */
@Injectable()
export class Authorizer {
  private readonly compile = boundedCache(COMPILED_RULES_KEPT, (source): CompiledRule => {
    const [expression = '', ...parameters] = JSON.parse(source) as string[];
    return compileRule(expression, this.policies.settings.environment, { parameters });
  });

  constructor(@Inject(Policies) private readonly policies: Policies) {}

  /** Whether the caller may do this to the row with this id. False, too, for a bad id or a missing row. */
  can(action: string, entity: EntityTarget<ObjectLiteral>, id: unknown): Promise<boolean>;
  /** Whether the caller may do this to the stored row that has this object's key. For `create`, the object is judged. */
  can(action: string, entity: object): Promise<boolean>;
  async can(action: string, entity: unknown, ...id: unknown[]): Promise<boolean> {
    const { access, target, rule, verdict, reason } = await this.judge('can', action, entity, id);
    this.policies.settings.appSecurity.report(verdict === 'granted', access.caller, target, rule, reason);
    return verdict === 'granted';
  }

  /** Like `can`, but throws what `@VerifyOwnership` would: 400, 401, 403 or 404. */
  require(action: string, entity: EntityTarget<ObjectLiteral>, id: unknown): Promise<void>;
  /** Like `can` for an entity object, but throws 400, 401, 403 or 404. */
  require(action: string, entity: object): Promise<void>;
  async require(action: string, entity: unknown, ...id: unknown[]): Promise<void> {
    const { appSecurity, hideExistence } = this.policies.settings;
    const { access, target, rule, verdict, reason } = await this.judge('require', action, entity, id);
    if (verdict === 'granted') {
      appSecurity.grant(access.caller, target, rule);
      return;
    }
    // A row that is not stored yet has no existence to hide.
    const isHidden = hideExistence && !(action === 'create' && id.length === 0);
    if (verdict === 'denied' && !isHidden) throw appSecurity.deny(access.caller, target, rule, reason);
    appSecurity.report(false, access.caller, target, rule, reason);
    throw verdict === 'malformed' ? new BadRequestException(reason) : new NotFoundException();
  }

  /**
   * For each id or row, the actions that the caller may do to it as it is stored; none for a bad id or a missing row.
   * By default it asks for `read`, `update`, `delete`, `transfer` and the policy's own. `onDecision` is not told.
   */
  async actions(
    entity: EntityTarget<ObjectLiteral>,
    idsOrRows: readonly unknown[],
    actions?: readonly string[],
  ): Promise<string[][]> {
    const { appSecurity, dataSources } = this.policies.settings;
    const access = appSecurity.current('Authorizer.actions');
    if (![idsOrRows, actions ?? []].every(Array.isArray))
      throw new TypeError("Authorizer.actions takes lists, as in actions(Task, [id], ['update']).");
    return permittedActions(
      this.policies.require(dataSources.metadataOf(entity)),
      access,
      idsOrRows,
      actions,
    );
  }

  /** What `can` answers, with the verdict of each part of the rule. It is for logs and tests. `onDecision` is not told. */
  async explain(action: string, entity: EntityTarget<ObjectLiteral>, id: unknown): Promise<Explanation> {
    const { policies } = this;
    const access = policies.settings.appSecurity.current('Authorizer.explain');
    return explain(
      policies,
      policies.require(policies.settings.dataSources.metadataOf(entity)),
      action,
      access,
      id,
    );
  }

  /** Whether an expression is true for the caller. Pass values as `variables`, read as `#name`, never in the text. */
  async evaluate(expression: string, variables: Readonly<Record<string, unknown>> = {}): Promise<boolean> {
    const { appSecurity } = this.policies.settings;
    const access = appSecurity.current('Authorizer.evaluate');
    const rule = this.compile(JSON.stringify([expression, ...Object.keys(variables)]));
    const verdict =
      access.system ||
      (await rule.decide(createEvaluationContext(access, undefined, Object.values(variables))));
    const reason = verdict === true ? GRANTED.reason : verdict;
    appSecurity.report(verdict === true, access.caller, 'Authorizer.evaluate', expression, reason);
    return verdict === true;
  }

  private async judge(
    method: string,
    action: string,
    entity: unknown,
    id: readonly unknown[],
  ): Promise<Judgement> {
    const { appSecurity, dataSources } = this.policies.settings;
    const where = `Authorizer.${method}`;
    const access = appSecurity.current(where);
    if (id.length === 0 && (entity === null || entity === undefined)) {
      return { access, target: where, rule: action, ...MISSING };
    }
    const metadata =
      id.length > 0
        ? dataSources.metadataOf(entity as EntityTarget<ObjectLiteral>)
        : entityOf(this.policies, entity);
    if (metadata === undefined) {
      throw new TypeError(
        `${where}(action, entity) needs an instance of an entity class. For anything else, ` +
          `call ${method}(action, Entity, id).`,
      );
    }
    const policy = this.policies.require(metadata);
    const rule = policy.ruleText(action);
    const outcome = await this.judgeRow(policy, action, access, entity as object, id);
    return { access, target: `${where}(${action} ${metadata.name})`, rule, ...outcome };
  }

  private async judgeRow(
    policy: EntityPolicy,
    action: string,
    access: Access,
    row: object,
    id: readonly unknown[],
  ): Promise<Outcome> {
    if (action === 'create' && id.length === 0) {
      const verdict = await policy.judgeNew(access, row);
      return verdict === true ? GRANTED : { verdict: 'denied', reason: verdict };
    }
    const lookup = policy.lookup({ action, load: false });
    const parsed = id.length > 0 ? keyOfId(lookup, id[0]) : keyOfObject(lookup, row);
    if (parsed.kind === 'malformed')
      return { verdict: 'malformed', reason: `The id must be ${parsed.expected}.` };
    const [outcome] = parsed.kind === 'valid' ? await lookup.check(access, [parsed.key], []) : [];
    if (outcome?.verdict === 'denied') return outcome;
    return outcome?.verdict === 'granted' ? GRANTED : MISSING;
  }
}
