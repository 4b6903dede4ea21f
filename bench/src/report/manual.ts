import fs from 'node:fs';
import type { Comparison } from '../harness/row.js';
import { format, MANUAL, plans, ratioTable } from './markdown.js';

/** Replaces what stands between `<!-- bench:name -->` and `<!-- /bench -->`. The prose is written by hand. */
function fill(page: string, name: string, content: string): string {
  const block = new RegExp(`(<!-- bench:${name} -->).*?(<!-- /bench -->)`, 's');
  if (!block.test(page)) throw new Error(`docs/performance.md has no block <!-- bench:${name} -->.`);
  return page.replace(block, (_, start, end) => `${start}\n\n${content}\n\n${end}`);
}

export function renderManual(comparisons: readonly Comparison[], machine: string): Promise<string> {
  const page = fill(fs.readFileSync(MANUAL, 'utf8'), 'ratios', `${ratioTable(comparisons)}\n\n${machine}`);
  return format(fill(page, 'plan', plans(comparisons)));
}
