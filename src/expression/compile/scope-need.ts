// This file tells whether a token with more OAuth scopes might turn a denial into a grant. It reads that off the syntax
// tree, since asking the rule again would call its providers again.
import { isRole } from '../../support/caller.js';
import { AUTHORITY_CHECKS } from './functions.js';
import type { Node } from '../parse/syntax-tree.js';

const [NO, MAYBE, YES] = [0, 1, 2];

export const isScope = (authority: string): boolean => authority.startsWith('SCOPE_');

/** What the rule comes to, as far as the caller's authorities decide it. */
function outlook(node: Node, holds: (authority: string) => boolean): number {
  if (node.kind === 'not') return YES - outlook(node.operand, holds);
  if (node.kind === 'and' || node.kind === 'or')
    return (node.kind === 'and' ? Math.min : Math.max)(...node.operands.map((it) => outlook(it, holds)));
  const check = node.kind === 'function' ? AUTHORITY_CHECKS.get(node.name) : undefined;
  if (node.kind !== 'function' || check === undefined) return MAYBE;
  const answers = node.args.map((arg) => {
    if (arg.kind !== 'literal' || !isRole(arg.value)) return MAYBE;
    return holds(check.toAuthority(String(arg.value))) ? YES : NO;
  });
  return (check.needs === 'all' ? Math.min : Math.max)(...answers);
}

export function lacksScope(tree: Node, held: ReadonlySet<string>): boolean {
  return outlook(tree, (it) => held.has(it) || isScope(it)) > outlook(tree, (it) => held.has(it));
}
