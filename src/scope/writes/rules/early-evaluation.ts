import type { ScopedCall } from '../../scoped-call.js';
import type { Action } from '../../sql/placeholders.js';
import type { TableRules } from './write-rules.js';

/**
 * Evaluates the rules that a write is likely to need before it takes a connection. A rule's provider may need one
 * too, and enough such writes at once would empty the pool. `given` names the columns that get a value.
 */
export async function evaluateRulesEarly(
  call: ScopedCall,
  table: TableRules,
  action: Action,
  given: readonly string[] = [],
): Promise<void> {
  const references = table.references.filter(
    ({ columns, isHolder }) => isHolder || columns.some(({ databaseName }) => given.includes(databaseName)),
  );
  for (const { target, needs } of [{ target: table.metadata, needs: action }, ...references]) {
    try {
      if (needs && call.scope.protects(target)) await call.binding.condition(target, needs);
    } catch {
      // The error is thrown again if the write really needs this rule.
    }
  }
}
