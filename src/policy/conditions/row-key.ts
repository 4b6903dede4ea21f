import { types } from 'node:util';
import type { EntityMetadata } from 'typeorm';
import { configError } from '../../support/config-error.js';
import { suggestion } from '../../support/nearest-name.js';
import { type ColumnMetadata, columnTypeOf } from '../schema/column-type.js';
import { dataSourceOf } from '../schema/data-sources.js';
import { asText, escapeName } from '../schema/dialect.js';
import { exactMatch, type Parameter } from './exact-match.js';
import type { RawRow } from '../lookup/hydrate.js';
import { idOn, idParserFor, unpadded } from '../schema/id-parser.js';
import { holderOf, memberNames, pathOf } from '../schema/members.js';
import type { KeyPart, ValidId } from '../lookup/row-lookup.contract.js';

export type Key = readonly ValidId[];

function uniqueKeysOf(metadata: EntityMetadata): (readonly ColumnMetadata[])[] {
  const constraints = [metadata, metadata.parentEntityMetadata].flatMap((entity?: EntityMetadata) => [
    ...(entity?.uniques ?? []),
    // An index with a condition leaves the other rows free to repeat a value.
    ...(entity?.indices.filter(({ isUnique, where }) => isUnique && !where) ?? []),
  ]);
  return [metadata.primaryColumns, ...constraints.map(({ columns }) => columns)].filter(
    (key) => key.length > 0,
  );
}

/** The columns that `by` names, which must cover a unique key; by default the primary key. */
export function keyColumnsOf(metadata: EntityMetadata, by: readonly string[] | undefined): ColumnMetadata[] {
  const columns = by?.map((name) => {
    const found = metadata.columns.filter(
      (column) => pathOf(column) === name || column.propertyPath === name,
    );
    const joinColumns = metadata.findRelationWithPropertyPath(name)?.joinColumns ?? [];
    const [column, ...others] = found.length > 0 ? found : joinColumns;
    if (column && others.length === 0 && metadata.columns.includes(column)) return column;
    const hint = suggestion(name, memberNames(holderOf(metadata)));
    throw configError(metadata.name, `it has no column '${name}' to find a row by.${hint}`);
  });
  const chosen = columns ?? metadata.primaryColumns;
  const names = new Set(chosen.map(({ databaseName }) => databaseName));
  const keys = uniqueKeysOf(metadata);
  if (keys.some((key) => key.every(({ databaseName }) => names.has(databaseName)))) return chosen;
  const list = (key: readonly ColumnMetadata[]): string => `(${key.map(pathOf).join(', ')})`;
  throw configError(
    metadata.name,
    keys.length === 0
      ? 'it has no primary key, so no row of it can be found by id.'
      : `${list(chosen)} is not a whole unique key, so it may match several rows.\n` +
          `Use ${[...new Set(keys.map(list))].join(' or ')}, or declare a unique constraint.`,
  );
}

/** SQLite limits how deep an expression is, and a plain chain of 1,000 ORs is 1,000 deep. */
export function anyOf(tests: readonly string[]): string {
  if (tests.length <= 16) return `(${tests.join(' OR ')})`;
  const middle = tests.length >> 1;
  return `(${anyOf(tests.slice(0, middle))} OR ${anyOf(tests.slice(middle))})`;
}

/** Kinds that a driver gives back just as they were bound. */
const READ_AS_BOUND = new Set(['integer', 'text', 'uuid', 'enum', 'binary']);

function storedText(column: ColumnMetadata, value: unknown): string {
  const { kind, name, dialect } = columnTypeOf(column);
  const text = types.isUint8Array(value) ? Buffer.from(value).toString('hex') : String(value);
  if (dialect === 'postgres' && name === 'character') return unpadded(text);
  return kind === 'uuid' ? text.toLowerCase() : text;
}

/** The columns that rows are found by. */
export class RowKey {
  readonly parts: readonly KeyPart[];
  /** What a statement selects, so that `labelOfRow` can tell which key a row answers. */
  readonly selection: string;
  private readonly sql: readonly string[];

  constructor(
    private readonly columns: readonly ColumnMetadata[],
    qualifier: string,
    names?: readonly string[],
  ) {
    this.parts = columns.map((column, index) => ({
      property: names?.[index] ?? pathOf(column),
      parse: idParserFor(column),
      valueOn: (row) => idOn(column, row),
    }));
    this.sql = columns.map(
      (column) => `${qualifier}.${escapeName(column.entityMetadata, column.databaseName)}`,
    );
    this.selection = columns
      .map((column, index) => {
        const { kind, dialect } = columnTypeOf(column);
        const sql = this.sql[index] ?? '';
        // A driver may round a large integer to its neighbour.
        return `${kind === 'integer' ? asText(dialect, sql) : sql} AS k${index}`;
      })
      .join(', ');
  }

  /** The key of an entity object, unless a part of it is unset or cannot be stored. */
  of(row: object): Key | undefined {
    const ids = this.parts.map((part) => part.parse(part.valueOn(row)));
    return ids.every((id) => id.kind === 'valid') ? ids : undefined;
  }

  match(keys: readonly Key[], parameter: Parameter): string {
    const matchAll = (group: readonly Key[]): string =>
      this.columns
        .map((column, index) => {
          const values = group.map((key) => key[index]?.value);
          return exactMatch(column, this.sql[index] ?? '', values, parameter);
        })
        .join(' AND ');
    if (this.columns.length === 1 || keys.length === 1) return matchAll(keys);
    return anyOf(keys.map((key) => `(${matchAll([key])})`));
  }

  labelOf(key: Key): string {
    return JSON.stringify(
      this.columns.map((column, index) =>
        READ_AS_BOUND.has(columnTypeOf(column).kind)
          ? storedText(column, key[index]?.value)
          : key[index]?.text,
      ),
    );
  }

  labelOfRow(row: RawRow): string {
    return JSON.stringify(
      this.columns.map((column, index) => {
        const value = row[`k${index}`];
        if (READ_AS_BOUND.has(columnTypeOf(column).kind)) return storedText(column, value);
        const { driver } = dataSourceOf(column.entityMetadata);
        const id = this.parts[index]?.parse(driver.prepareHydratedValue(value, column));
        return id?.kind === 'valid' ? id.text : null;
      }),
    );
  }
}
