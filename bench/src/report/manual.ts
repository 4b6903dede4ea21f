import fs from 'node:fs';
import type { Comparison } from '../harness/row.js';
import { format, MANUAL, ratioTable } from './markdown.js';

const BLOCK = /(<!-- bench:ratios -->).*?(<!-- \/bench -->)/s;

/** The manual's page with a new table. Its prose is written by hand. */
export function renderManual(comparisons: readonly Comparison[], machine: string): Promise<string> {
  const page = fs.readFileSync(MANUAL, 'utf8');
  if (!BLOCK.test(page)) throw new Error('docs/performance.md has no block <!-- bench:ratios -->.');
  return format(
    page.replace(BLOCK, (_, start, end) => [start, ratioTable(comparisons), machine, end].join('\n\n')),
  );
}
