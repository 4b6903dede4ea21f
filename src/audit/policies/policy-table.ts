import type { AuditedPolicy } from './audited-policies.js';
import { oneLine } from '../routes/route-table.js';

type Line = readonly [name: string, text: string | null | undefined];

function blockOf({ entity, owner, tenant, shared, rules, afterUpdate, fields }: AuditedPolicy): string {
  const all: Line[] = [
    ['owner', owner.join(', ')],
    ['tenant', tenant],
    ['shared', shared],
    ...Object.entries(rules),
    ['afterUpdate', afterUpdate],
    ...Object.entries(fields).flatMap(([path, { read, write }]): Line[] => [
      [`read ${path}`, read],
      [`write ${path}`, write],
    ]),
  ];
  const lines = all.flatMap(([name, text]) => (text ? { name: oneLine(name), text: oneLine(text) } : []));
  const width = Math.max(...lines.map(({ name }) => name.length));
  return [oneLine(entity), ...lines.map(({ name, text }) => `  ${name.padEnd(width)}  ${text}`)].join('\n');
}

/** A block for each entity that has a policy, and then the names of the others. */
export function formatPolicies(policies: readonly AuditedPolicy[]): string {
  const open = policies.filter(({ rules }) => Object.keys(rules).length === 0);
  const blocks = policies.filter((policy) => !open.includes(policy)).map(blockOf);
  const names = open.map(({ entity }) => oneLine(entity)).join(', ');
  return `${[...blocks, names ? `No policy: ${names}` : 'Every entity has a policy.'].join('\n\n')}\n`;
}
