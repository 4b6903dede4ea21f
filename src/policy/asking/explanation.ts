import { inspect } from 'node:util';

/** A rule, or a part of one, with what it gives alone. Only `true` grants. */
export interface ExplainedRule {
  /** The part as it is written, or a label such as `tenant boundary: company`. */
  readonly text: string;
  /** `'unknown'` where a value that the part needs is missing. That denies, also under `!`. */
  readonly verdict: boolean | 'unknown';
  /** The operands of `and`, `or` and `!`, or the policy that `hasPermission` delegates to. */
  readonly parts: readonly ExplainedRule[];
}

/** Why an action is permitted or not. It is for logs and tests, not for a response. `String(explanation)` and `console.log` give an indented tree. */
export interface Explanation {
  /** What `Authorizer.can` answers. */
  readonly granted: boolean;
  /** Absent where there is no such row. */
  readonly rule?: ExplainedRule;
}

function linesOf({ text, verdict, parts }: ExplainedRule, indent = ''): string[] {
  const mark = verdict === 'unknown' ? '?' : verdict ? '✓' : '✗';
  return [
    `${indent}${mark} ${text.replace(/\s*\n\s*/g, ' ')}`,
    ...parts.flatMap((part) => linesOf(part, `${indent}  `)),
  ];
}

export function explanationOf(granted: boolean, rule: ExplainedRule | undefined): Explanation {
  const print = { value: () => (rule ? linesOf(rule).join('\n') : '✗ there is no such row') };
  return Object.defineProperties(rule ? { granted, rule } : { granted }, {
    toString: print,
    [inspect.custom]: print,
  });
}
