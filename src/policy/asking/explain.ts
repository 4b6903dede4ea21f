import type { Access } from '../../authentication/context/security-store.js';
import { parse } from '../../expression/parse/parser.js';
import { childrenOf, type Node } from '../../expression/parse/syntax-tree.js';
import type { ClassPolicy } from '../entity/class-policy.js';
import { SHARED } from '../declaration/declaration.js';
import type { EntityPolicy } from '../entity/entity-policy.js';
import type { HierarchyPolicy } from '../entity/hierarchy-policy.js';
import type { Policies } from '../policies.js';
import type { Key } from '../conditions/row-key.js';
import { keyOfId } from '../lookup/stored-check.js';
import { delegatedRow } from './delegated-row.js';
import { type ExplainedRule, type Explanation, explanationOf } from './explanation.js';
import { PartJudge } from './part-judge.js';
import { testRows } from './test-rows.js';

const leaf = (text: string, verdict: boolean): ExplainedRule => ({ text, verdict, parts: [] });

/** The verdict of a part that throws when it is judged alone. It is worked out from its operands' verdicts. */
function verdictFrom({ kind }: Node, parts: readonly ExplainedRule[]): ExplainedRule['verdict'] {
  const verdicts = parts.map(({ verdict }) => verdict);
  const isJunction = kind === 'and' || kind === 'or';
  if (isJunction && verdicts.includes(kind === 'or')) return kind === 'or';
  if (verdicts.includes('unknown')) return 'unknown';
  if (isJunction) return kind === 'and';
  return kind === 'not' ? !verdicts[0] : 'unknown';
}

class Explainer {
  /** A row's rule is spelt out once, so that a cycle in the data ends, and a row that is reached twice costs no more. */
  private readonly shown = new Map<HierarchyPolicy, Set<string>>();

  constructor(
    private readonly policies: Policies,
    private readonly access: Access,
  ) {}

  async policy(hierarchy: HierarchyPolicy, action: string, key: Key): Promise<ExplainedRule | undefined> {
    if (!this.isNew(hierarchy, JSON.stringify([action, ...key.map(({ text }) => text)]))) return undefined;
    const { metadata, branches } = hierarchy;
    const [isCovered] = await testRows(
      metadata,
      [key],
      branches.map(({ covers }) => covers),
    );
    const policy = branches.find((_, index) => isCovered?.[index])?.policy;
    if (policy === undefined) return undefined;
    if (this.access.system) return leaf('running as the system', true);
    const { declaration } = policy;
    if (declaration === undefined) return leaf(policy.ruleText(action), true);

    const judge = new PartJudge(this.policies, this.access, policy, declaration, key);
    const rule = await this.rule(policy, action, key, judge);
    if (declaration.tenant === undefined) return rule;

    const parts: ExplainedRule[] = [];
    if (action === 'read' && declaration.extraRules.has(SHARED)) {
      const shared = await this.rule(policy, SHARED, key, judge);
      parts.push(leaf("in the caller's tenant", await judge.isInTenant()), {
        text: 'shared',
        verdict: shared.verdict,
        parts: [shared],
      });
    }
    const passes = await judge.passesBoundary(action);
    const boundary = { text: `tenant boundary: ${declaration.tenant}`, verdict: passes, parts };
    return {
      text: `${action} ${policy.metadata.name}`,
      verdict: passes && rule.verdict,
      parts: [boundary, rule],
    };
  }

  private rule(policy: ClassPolicy, name: string, key: Key, judge: PartJudge): Promise<ExplainedRule> {
    const whole = policy.ruleText(name);
    const delegations = [...policy.rule(name).delegations];
    const explainNode = async (node: Node): Promise<ExplainedRule> => {
      const parts: ExplainedRule[] = [];
      for (const operand of ['and', 'or', 'not'].includes(node.kind) ? childrenOf(node) : [])
        parts.push(await explainNode(operand));
      const [, delegation] =
        delegations.find(([{ start, end }]) => start === node.start && end === node.end) ?? [];
      const related = delegation && (await delegatedRow(policy.metadata, key, delegation));
      const delegated = related && (await this.policy(delegation.target, delegation.action, related));
      if (delegated) parts.push(delegated);
      const text = whole.slice(node.start, node.end);
      return { text, verdict: (await judge.verdictOf(name, text)) ?? verdictFrom(node, parts), parts };
    };
    return explainNode(parse(whole));
  }

  private isNew(hierarchy: HierarchyPolicy, label: string): boolean {
    const labels = this.shown.get(hierarchy) ?? new Set<string>();
    if (labels.has(label)) return false;
    this.shown.set(hierarchy, labels.add(label));
    return true;
  }
}

/** `granted` comes from the by-id check itself, and not from the tree, so it cannot differ from what `can` answers. */
export async function explain(
  policies: Policies,
  policy: EntityPolicy,
  action: string,
  access: Access,
  id: unknown,
): Promise<Explanation> {
  const lookup = policy.lookup({ action, load: false });
  const parsed = keyOfId(lookup, id);
  if (parsed.kind !== 'valid') return explanationOf(false, undefined);
  const [outcome] = await lookup.check(access, [parsed.key], []);
  const rule = await new Explainer(policies, access).policy(policy.hierarchy, action, parsed.key);
  return explanationOf(outcome?.verdict === 'granted', rule);
}
