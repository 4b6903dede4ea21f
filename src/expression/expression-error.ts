import { shareInstanceCheck } from '../support/process-wide.js';
import type { Span } from './parse/syntax-tree.js';

const WIDTH = 160;
const LEAD = 60;

/** The rule on one line, cut to the part around the mistake if it is long, with carets below. */
function excerpt(text: string, { start, end }: Span): string {
  const from = text.length > WIDTH ? Math.max(0, start - LEAD) : 0;
  const to = Math.min(text.length, from + WIDTH);
  const opening = from > 0 ? '…' : '';
  const line = `${opening}${text.slice(from, to).replace(/\s/g, ' ')}${to < text.length ? '…' : ''}`;
  const carets = '^'.repeat(Math.max(1, Math.min(end, to) - start));
  return `${line}\n${' '.repeat(opening.length + start - from)}${carets}`;
}

/** A mistake in a rule's text. The message reads on from the decorator's name: "@PreAuthorize reads …". */
export class ExpressionError extends Error {
  override readonly name = 'ExpressionError';
  readonly start: number;
  readonly end: number;

  constructor(
    problem: string,
    readonly text: string,
    span: Span,
    hint = '',
  ) {
    super(`${problem}\n${excerpt(text, span)} ${hint.trim()}`.trimEnd());
    this.start = span.start;
    this.end = span.end;
  }
}
shareInstanceCheck(ExpressionError, 'ExpressionError');
