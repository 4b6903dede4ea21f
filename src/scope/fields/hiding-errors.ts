// A database's error quotes stored values, and applications often pass its text on to the client.
import type { EntityMetadata } from 'typeorm';
import type { DataSourceScope } from '../data-source-scope.js';
import { bareTableName } from '../table-names.js';
import { covers, guardsReadBy, type ReadGuard } from './field-guards.js';

interface DriverError {
  readonly code?: string;
  readonly detail?: string;
  readonly sqlMessage?: string;
  readonly table?: string;
}

const FOREIGN_KEY = '23503';
const UNIQUE_OR_FOREIGN_KEY = [FOREIGN_KEY, '23505', '23P01'];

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

/**
 * The entities whose values an error may quote. PostgreSQL names the constraint's table, which need not be the one
 * that was written: `onDelete` reaches others, and a deferred constraint fails at the commit.
 */
function quotedBy({ table, code }: DriverError, { dataSource }: DataSourceScope): EntityMetadata[] {
  const named = dataSource.entityMetadatas.filter((it) => bareTableName(it) === table?.toLowerCase());
  const keys = code === FOREIGN_KEY ? named.flatMap(({ foreignKeys }) => foreignKeys) : [];
  return [...named, ...keys.map((key) => key.referencedEntityMetadata)];
}

/** Takes the values of fields that have a `read` rule out of a failed write's error. Its code and shape stay. */
export function redactError(scope: DataSourceScope, error: unknown, written?: EntityMetadata): void {
  const driverError = (error as { driverError?: DriverError } | undefined)?.driverError;
  if (driverError === undefined) return;
  const found = [written ?? [], quotedBy(driverError, scope)]
    .flat()
    .map((metadata) => {
      const guards = scope.fields.hidingIn(metadata.tablePath);
      return guards.length > 0 ? redaction(driverError, guards, metadata) : undefined;
    })
    .find((it) => it !== undefined);
  if (found === undefined) return;
  const [quoting, safe] = found;
  for (const holder of [error, driverError] as Record<string, unknown>[]) {
    for (const name of ['stack', 'message', 'detail', 'sqlMessage']) {
      const text = holder[name];
      if (typeof text === 'string') holder[name] = text.replaceAll(quoting, () => safe);
    }
  }
}
