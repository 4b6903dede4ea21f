import type { ColumnMetadata } from '../../../policy/schema/column-type.js';
import { isPromise } from '../../../support/maybe-promise.js';
import type { ScopedCall } from '../../scoped-call.js';
import type { Action } from '../../sql/placeholders.js';
import type { Reference, TableRules } from './write-rules.js';

type Rule = Pick<Reference, 'target'> & { readonly needs: Action | undefined };

/** The rules of the table's own that a write is likely to need, and those of the rows that it points at. */
function likelyRules(
  table: TableRules,
  action: Action,
  isGiven: (column: ColumnMetadata) => boolean,
): Rule[] {
  const references = table.references.filter(({ columns, isHolder }) => isHolder || columns.some(isGiven));
  return [{ target: table.metadata, needs: action }, ...references];
}

/** A rule that fails here fails again if the write really needs it. */
function evaluateFrom(call: ScopedCall, rules: readonly Rule[], start: number): Promise<void> | undefined {
  for (let index = start; index < rules.length; index++) {
    const { target, needs } = rules[index] as Rule;
    try {
      const condition = needs && call.scope.protects(target) && call.binding.condition(target, needs);
      const goOn = (): Promise<void> | undefined => evaluateFrom(call, rules, index + 1);
      if (isPromise(condition)) return condition.then(goOn, goOn);
    } catch {
      continue;
    }
  }
  return undefined;
}

/**
 * Evaluates the rules that a write is likely to need before it takes a connection. A rule's provider may need one
 * too, and enough such writes at once would empty the pool. `isGiven` tells which columns get a value.
 */
export function evaluateRulesEarly(
  call: ScopedCall,
  table: TableRules,
  action: Action,
  isGiven: (column: ColumnMetadata) => boolean = () => false,
): Promise<void> | undefined {
  return evaluateFrom(call, likelyRules(table, action, isGiven), 0);
}
