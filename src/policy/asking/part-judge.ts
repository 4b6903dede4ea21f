import { QueryFailedError } from 'typeorm';
import type { Access } from '../../authentication/context/security-store.js';
import type { ClassPolicy } from '../entity/class-policy.js';
import { type Declaration, SHARED } from '../declaration/declaration.js';
import { EntityPolicy } from '../entity/entity-policy.js';
import { HierarchyPolicy, type PolicyFinder } from '../entity/hierarchy-policy.js';
import type { Policies } from '../policies.js';
import type { Key } from '../conditions/row-key.js';
import type { ExplainedRule } from './explanation.js';
import { grantedAmong } from './permitted-actions.js';

const PART = 'part';

/** Judges parts of one row's policy. Each is made a policy of its own, so it is compiled as any rule is. */
export class PartJudge {
  constructor(
    private readonly policies: Policies,
    private readonly access: Access,
    private readonly policy: ClassPolicy,
    private readonly declaration: Declaration,
    private readonly key: Key,
  ) {}

  /** What `text` gives as the whole of the rule `name`. `undefined` where it throws. */
  async verdictOf(name: string, text: string): Promise<ExplainedRule['verdict'] | undefined> {
    // A part of `shared` is judged under that name, since a soft-deleted relation counts differently there.
    const holds = (rule: string): Promise<boolean> =>
      name === SHARED
        ? this.grants(SHARED, { extraRules: new Map([[SHARED, rule]]) })
        : this.grants(PART, { tenant: undefined, rules: new Map([[PART, rule]]) });
    try {
      return (await holds(text)) || ((await holds(`!(${text})`)) ? false : 'unknown');
    } catch (error) {
      if (error instanceof QueryFailedError) throw error;
      // The whole rule was judged without failing, so it never came to what fails here, such as a provider.
      return undefined;
    }
  }

  /** For `read`, a shared row passes too. */
  passesBoundary(action: string): Promise<boolean> {
    return this.grants(action, { rules: new Map([[action, 'permitAll']]) });
  }

  isInTenant(): Promise<boolean> {
    return this.passesBoundary(PART);
  }

  private async grants(name: string, changes: Partial<Declaration>): Promise<boolean> {
    const { policies } = this;
    // A part that delegates reaches the real policies, that of its own entity too.
    const findPolicy: PolicyFinder = (related) => policies.find(related)?.hierarchy;
    const variant = { ...this.declaration, ...changes };
    const hierarchy = new HierarchyPolicy(this.policy.metadata, policies.settings, findPolicy, () => variant);
    const granted = await grantedAmong(
      new EntityPolicy(hierarchy, findPolicy),
      this.access,
      [this.key],
      [name],
    );
    return granted.flat().length > 0;
  }
}
