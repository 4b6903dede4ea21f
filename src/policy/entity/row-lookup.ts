import type { Access } from '../../authentication/context/security-store.js';
import { configError } from '../../support/config-error.js';
import { allOf, andThen, isPromise, type MaybePromise } from '../../support/maybe-promise.js';
import { OUTSIDE_TENANT } from './class-policy.js';
import { type Condition, every } from '../conditions/condition.js';
import type { HierarchyPolicy, PolicyFinder } from './hierarchy-policy.js';
import { idsAlong, pathCondition, type PolicyPath, resolvePath } from '../conditions/policy-path.js';
import { type Key, keyColumnsOf } from '../conditions/row-key.js';
import type {
  KeyPart,
  LookupOptions,
  RowLookup,
  RowOutcome,
  ValidId,
} from '../lookup/row-lookup.contract.js';
import { RowNeededError } from '../rule/row-needed.error.js';
import { requestedShape, RowShape } from '../lookup/row-shape.js';
import { type FoundRow, RowStatement, type View } from '../lookup/row-statement.js';
import { noteScopedLists } from '../rule/scoped-lists.js';
import { rootTable } from '../conditions/tables.js';

const MISSING: RowOutcome = { verdict: 'missing' };

/** A statement, with the policy that limits each of its joins. */
interface Prepared {
  readonly statement: RowStatement;
  readonly joinPolicies: readonly (HierarchyPolicy | undefined)[];
}

/** Judges rows by their keys: in SQL where it can express the rule, and otherwise in memory. */
export class StatementLookup implements RowLookup {
  readonly key: readonly KeyPart[];
  readonly parents: readonly KeyPart[];
  readonly rule: string;
  private readonly table = rootTable();
  private readonly parentPaths: readonly PolicyPath[];
  /** The row as the handler gets it. */
  private readonly handlerView: View | undefined;
  private readonly inSql: Prepared;
  private readonly needsMemory: boolean;
  private inMemory: Prepared | undefined;

  constructor(
    private readonly policy: HierarchyPolicy,
    private readonly options: LookupOptions,
    private readonly findPolicy: PolicyFinder,
  ) {
    const { metadata } = policy;
    const shape = requestedShape(metadata, options.relations);
    this.rule = policy.own.ruleText(options.action);
    this.needsMemory = policy.sqlProblem(options.action) !== undefined;
    this.handlerView = options.load ? { shape, withDeleted: options.withDeleted === true } : undefined;
    this.inSql = this.prepare(this.handlerView ? [this.handlerView] : []);
    this.key = this.inSql.statement.key.parts;
    this.parentPaths = (options.parents ?? []).map((text) => resolvePath(metadata, text, 'belongsTo'));
    this.parents = this.parentPaths.map((path) => ({
      property: path.text,
      parse: path.parse,
      valueOn: (row) => idsAlong(path, row)[0],
    }));
  }

  async check(access: Access, keys: readonly Key[], parents: readonly ValidId[]): Promise<RowOutcome[]> {
    if (keys.length === 0) return [];
    if (keys.some((key) => key.length !== this.key.length) || parents.length !== this.parents.length) {
      throw new TypeError(
        `A check of ${this.policy.metadata.name} needs every part of its key, and every parent.`,
      );
    }
    const { action } = this.options;
    let position = 0;
    const filter = every(this.parentPaths, (path) => pathCondition(path, this.table, parents[position++]));
    if (this.needsMemory && !access.system) return this.checkInMemory(access, keys, filter);

    let condition: Condition;
    try {
      const bound = this.policy.condition(action, access);
      condition = isPromise(bound) ? await bound : bound;
    } catch (error) {
      if (error instanceof RowNeededError) return this.checkInMemory(access, keys, filter);
      throw error;
    }
    const found = await this.read(this.inSql, access, keys, filter, [condition]);
    return found.map((row): RowOutcome => {
      if (row === undefined) return MISSING;
      if (row.flags[0]) return this.granted(row.objects[0]);
      return { verdict: 'denied', reason: this.policy.own.denialReason(action, access.caller) };
    });
  }

  private granted(row: object | undefined): RowOutcome {
    if (this.handlerView && row) noteScopedLists(this.policy.metadata, [row]);
    return this.handlerView && row === undefined ? MISSING : { verdict: 'granted', row };
  }

  /** SQL still settles the tenant and `isOwner()`, so no list of members has to be loaded for them. */
  private async checkInMemory(
    access: Access,
    keys: readonly Key[],
    filter: Condition,
  ): Promise<RowOutcome[]> {
    const { action } = this.options;
    const { branches } = this.policy;
    const inTenant = await this.policy.combine((policy) => policy.boundaryCondition(action, access));
    const owns = await this.policy.combine(
      (policy) => policy.rule(action).usesOwner && policy.ownerCondition(access.caller),
    );
    const prepared = (this.inMemory ??= this.prepareForMemory());
    const flags = [inTenant, owns, ...branches.map(({ covers }) => covers)];
    const found = await this.read(prepared, access, keys, filter, flags);

    const judge = async (row: FoundRow | undefined): Promise<RowOutcome> => {
      if (row === undefined) return MISSING;
      const [isInTenant, isOwner = false, ...covered] = row.flags;
      const [judged, handlerRow] = row.objects;
      const policy = branches[covered.indexOf(true)]?.policy;
      if (!isInTenant) return { verdict: 'denied', reason: OUTSIDE_TENANT };
      if (judged === undefined || policy === undefined) return MISSING;
      const verdict = await policy.rule(action).judge(access, judged, isOwner, this.options.withDeleted);
      if (verdict !== true) return { verdict: 'denied', reason: verdict };
      return handlerRow ? this.granted(handlerRow) : { verdict: 'granted', row: undefined };
    };
    // A row that is asked for twice is judged once, or rules that call hasPermission could multiply the work.
    const judgements = new Map([...new Set(found)].map((row) => [row, judge(row)]));
    const outcomes = await Promise.all(found.map((row) => judgements.get(row) ?? judge(row)));
    if (!outcomes.some((outcome) => outcome.verdict === 'granted' && this.handlerView && !outcome.row))
      return outcomes;

    const loaded = await this.read(this.inSql, access, keys, filter, [inTenant]);
    return outcomes.map((outcome, index) =>
      outcome.verdict === 'granted' ? this.granted(loaded[index]?.objects[0]) : outcome,
    );
  }

  /** The rule gets a row of its own, whose relations are not scoped and so must not reach the handler. */
  private prepareForMemory(): Prepared {
    const shape = new RowShape(this.policy.metadata);
    for (const { policy } of this.policy.branches) shape.merge(policy.rule(this.options.action).shape);
    const ruleView: View = { shape: shape.withEagerRelations(), withDeleted: false };
    const { handlerView } = this;
    // Two sets of lists in one statement would multiply, so then the handler's row takes a second one.
    const fitsBoth = handlerView !== undefined && !(handlerView.shape.joinsToMany && shape.joinsToMany);
    return this.prepare(fitsBoth ? [ruleView, handlerView] : [ruleView]);
  }

  private prepare(views: readonly View[]): Prepared {
    const { metadata } = this.policy;
    const { by, withDeleted } = this.options;
    const statement = new RowStatement(
      metadata,
      { columns: keyColumnsOf(metadata, by), names: by },
      views,
      withDeleted,
    );
    const joinPolicies = statement.joins.map((join) => {
      const policy = join.view === this.handlerView ? this.findPolicy(join.metadata) : undefined;
      const problem = policy?.sqlProblem('read');
      if (problem === undefined) return policy;
      throw configError(
        metadata.name,
        `its related ${join.metadata.name} rows cannot be loaded with it, as SQL cannot express their read rule: ` +
          `${problem}\nLeave that relation out, and do not make it eager; or simplify the rule.`,
      );
    });
    return { statement, joinPolicies };
  }

  private read(
    { statement, joinPolicies }: Prepared,
    access: Access,
    keys: readonly Key[],
    filter: Condition,
    flags: readonly Condition[],
  ): MaybePromise<(FoundRow | undefined)[]> {
    let scopes: MaybePromise<Condition[]> = [];
    for (const policy of joinPolicies) {
      const scope = (): MaybePromise<Condition> =>
        flags[0] !== false && (policy?.condition('read', access) ?? true);
      scopes = andThen(scopes, (earlier) => allOf([...earlier, scope()]));
    }
    return andThen(scopes, (ready) => statement.read({ keys, filter, flags, scopes: ready }));
  }
}
