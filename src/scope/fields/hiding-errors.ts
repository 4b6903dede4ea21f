// A database's error quotes stored values, and applications often pass its text on to the client.
import type { EntityMetadata } from 'typeorm';
import type { DataSourceScope } from '../data-source-scope.js';
import { covers, guardsReadBy, type ReadGuard } from './field-guards.js';

interface DriverError {
  readonly code?: string;
  readonly detail?: string;
  readonly sqlMessage?: string;
}

const UNIQUE_OR_FOREIGN_KEY = ['23503', '23505', '23P01'];

/** The text that quotes a hidden value, and what to say in its place. */
function redaction(
  { code = '', detail, sqlMessage = '' }: DriverError,
  guards: readonly ReadGuard[],
  metadata: EntityMetadata,
): readonly [quoting: string, safe: string] | undefined {
  // PostgreSQL says 'Key (desk, pin)=(3, 1234) already exists.', or 'Failing row contains (…)' with every column.
  if (detail !== undefined && code.startsWith('23')) {
    const start = UNIQUE_OR_FOREIGN_KEY.includes(code) ? detail.indexOf(')=(') : -1;
    if (start >= 0 && guardsReadBy(detail.slice(0, start), guards, metadata).length === 0) return undefined;
    const opening = detail.slice(0, detail.indexOf('(', start) + 1);
    return [detail, `${opening}hidden${detail.slice(detail.lastIndexOf(')'))}`];
  }
  if (code !== 'ER_DUP_ENTRY') return undefined;
  // MySQL says "Duplicate entry '3-1234' for key 'one_desk'". A key that no entity declares may have any column.
  const [, entry, key] = /('[^]*') [^']*'(?:[^']*\.)?([^']*)'[^']*$/.exec(sqlMessage) ?? [];
  const columns = [...metadata.indices, ...metadata.uniques].find(({ name }) => name === key)?.columns;
  const isOpen = key === 'PRIMARY' || columns?.every((it) => !guards.some((guard) => covers(guard, it)));
  return entry === undefined || isOpen ? undefined : [sqlMessage, sqlMessage.replace(entry, "'hidden'")];
}

/** Takes the values of fields that have a `read` rule out of a failed write's error. Its code and shape stay. */
export function redactError({ fields }: DataSourceScope, metadata: EntityMetadata, error: unknown): void {
  const guards = fields.hidingIn(metadata.tablePath);
  const driverError = (error as { driverError?: DriverError } | undefined)?.driverError;
  const found = driverError && guards.length > 0 ? redaction(driverError, guards, metadata) : undefined;
  if (found === undefined) return;
  const [quoting, safe] = found;
  for (const holder of [error, driverError] as Record<string, unknown>[]) {
    for (const name of ['stack', 'message', 'detail', 'sqlMessage']) {
      const text = holder[name];
      if (typeof text === 'string') holder[name] = text.replaceAll(quoting, () => safe);
    }
  }
}
