import { fileURLToPath } from 'node:url';
import * as prettier from 'prettier';
import type { Comparison } from '../harness/row.js';
import { median, quantile } from '../harness/sampling.js';

export const MANUAL = fileURLToPath(new URL('../../../docs/performance.md', import.meta.url));

/** Lines tables up, and leaves the manual as `npm run lint` wants it. */
export async function format(markdown: string): Promise<string> {
  return prettier.format(markdown, { ...(await prettier.resolveConfig(MANUAL)), parser: 'markdown' });
}

function figure(value: number): string {
  const digits = Math.abs(value) >= 100 ? 0 : Math.abs(value) >= 10 ? 1 : 2;
  return value.toLocaleString('en-US', { minimumFractionDigits: digits, maximumFractionDigits: digits });
}

function spread(samples: readonly number[]): string {
  if (samples.length === 1) return '';
  return `(${figure(quantile(samples, 0.25))} to ${figure(quantile(samples, 0.75))})`;
}

function table(head: string[], rows: string[][]): string {
  return [head, head.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

function verdict({ goal, samples }: Comparison): string {
  if (goal === undefined) return '';
  const [text, isMet] =
    'atLeast' in goal
      ? [`at least ${goal.atLeast}`, median(samples) >= goal.atLeast]
      : [`at most ${goal.atMost}`, median(samples) <= goal.atMost];
  return `${text}: ${isMet ? 'met' : '**missed**'}`;
}

function duration(microseconds: number): string {
  if (microseconds < 1) return `${figure(microseconds * 1000)} ns`;
  return microseconds < 1000 ? `${figure(microseconds)} µs` : `${figure(microseconds / 1000)} ms`;
}

export function ratioTable(comparisons: readonly Comparison[]): string {
  const rows = comparisons.map((comparison) => {
    const { work, beside, samples, unit, times = [] } = comparison;
    const measured = `**${figure(median(samples))}**${unit} ${spread(samples)}`;
    return [work, beside, measured, verdict(comparison), times.map(duration).join(' / ')];
  });
  return table(['work', 'beside', 'measured', 'goal', 'time of each'], rows);
}

export function plans(comparisons: readonly Comparison[]): string {
  return comparisons
    .flatMap(({ plan }) => (plan === undefined ? [] : `\`\`\`text\n${plan}\n\`\`\``))
    .join('\n\n');
}
