import type { EntityMetadata } from 'typeorm';
import { dataSourceOf } from './data-sources.js';
import { type Dialect, dialectOf } from './dialect.js';

// TypeORM's entry point does not export these two.
export type ColumnMetadata = EntityMetadata['columns'][number];
export type RelationMetadata = EntityMetadata['relations'][number];

export type ColumnKind =
  | 'integer'
  | 'decimal'
  | 'float'
  | 'text'
  | 'uuid'
  | 'enum'
  | 'boolean'
  | 'day'
  | 'timestamp'
  | 'binary'
  | 'other';

/** A column's transformers as one. */
export interface Transformer {
  readonly to: (value: unknown) => unknown;
  readonly from: (stored: unknown) => unknown;
}

/** What comparing a column takes. */
export interface ColumnType {
  readonly dialect: Dialect;
  readonly kind: ColumnKind;
  /** The database's name for the type. */
  readonly name: string;
  /** The range of an integer. */
  readonly min: bigint;
  readonly max: bigint;
  /** The digits of a decimal. */
  readonly precision: number | undefined;
  /** The stored values of an enum. */
  readonly members: readonly (string | number)[];
  /** Text whose `=` may ignore case, accents or trailing spaces. */
  readonly looseText: boolean;
  /** A UUID that is kept as text, in whichever case it was written. */
  readonly uuidAsText: boolean;
  readonly charset: string | undefined;
  readonly transformer: Transformer | undefined;
}

const INTEGER_BITS: Readonly<Record<string, number | undefined>> = {
  tinyint: 8,
  smallint: 16,
  int2: 16,
  mediumint: 24,
  int: 32,
  int4: 32,
  integer: 32,
  bigint: 64,
  int8: 64,
  'unsigned big int': 64,
};

const KINDS: readonly (readonly [ColumnKind, RegExp])[] = [
  ['decimal', /^(decimal|numeric)$/],
  ['float', /^(real|float|double|double precision)$/],
  ['text', /^(n?(var)?char|(varying |native )?character( varying)?|(ci|tiny|medium|long)?text|clob)$/],
  ['day', /^date$/],
  ['timestamp', /^(datetime|timestamp( with(out)? time zone)?)$/],
  ['binary', /^(bytea|(var)?binary|blob)$/],
];

/** `@ViewColumn()` takes no type. */
export function isUntyped(column: ColumnMetadata): boolean {
  return column.entityMetadata.tableType === 'view' && !(column.type as unknown);
}

const KINDS_OF_PROPERTIES: Readonly<Record<string, ColumnKind | undefined>> = {
  Number: 'decimal',
  Boolean: 'boolean',
  Date: 'timestamp',
};

function kindOfProperty({ target, propertyName }: ColumnMetadata): ColumnKind {
  if (typeof target !== 'function') return 'text';
  const type = Reflect.getMetadata('design:type', target.prototype as object, propertyName) as
    { name?: string } | undefined;
  return KINDS_OF_PROPERTIES[type?.name ?? ''] ?? 'text';
}

function kindOf(column: ColumnMetadata, name: string): ColumnKind {
  if (isUntyped(column)) return kindOfProperty(column);
  if (column.isArray || column.type === 'simple-array' || column.type === 'simple-json') return 'other';
  if (column.type === Boolean || column.type === 'boolean' || column.type === 'bool') return 'boolean';
  if (column.type === 'enum' || column.type === 'simple-enum') return column.enum ? 'enum' : 'other';
  if (INTEGER_BITS[name] !== undefined) return 'integer';
  if (column.type === 'uuid' || column.generationStrategy === 'uuid') return 'uuid';
  // On MySQL, TypeORM turns a foreign key to a UUID into a varchar.
  if (column.referencedColumn && columnTypeOf(column.referencedColumn).kind === 'uuid') return 'uuid';
  return KINDS.find(([, pattern]) => pattern.test(name))?.[0] ?? 'other';
}

function transformerOf(column: ColumnMetadata): Transformer | undefined {
  const chain = [column.transformer ?? []].flat();
  if (chain.length === 0) {
    return column.isVirtual && column.referencedColumn ? transformerOf(column.referencedColumn) : undefined;
  }
  return {
    to: (value: unknown) => chain.reduce((result, step): unknown => step.to(result), value),
    from: (value: unknown) => chain.reduceRight((result, step): unknown => step.from(result), value),
  };
}

function describe(column: ColumnMetadata): ColumnType {
  const dialect = dialectOf(column.entityMetadata);
  const name = dataSourceOf(column.entityMetadata).driver.normalizeType(column);
  const kind = kindOf(column, name);
  const bits = BigInt(dialect === 'sqlite' ? 64 : (INTEGER_BITS[name] ?? 64));
  const unsigned = dialect === 'mysql' && column.unsigned;
  const isLooseOnPostgres = name === 'citext' || name === 'character' || column.collation !== undefined;
  return {
    dialect,
    kind,
    name,
    min: unsigned ? 0n : -(2n ** (bits - 1n)),
    max: 2n ** (unsigned ? bits : bits - 1n) - 1n,
    precision: column.precision ?? undefined,
    members: column.enum ?? [],
    looseText: kind === 'text' && (dialect !== 'postgres' || isLooseOnPostgres),
    uuidAsText: kind === 'uuid' && name !== 'uuid',
    charset: column.charset,
    transformer: transformerOf(column),
  };
}

const types = new WeakMap<ColumnMetadata, ColumnType>();

export function columnTypeOf(column: ColumnMetadata): ColumnType {
  let type = types.get(column);
  if (type === undefined) types.set(column, (type = describe(column)));
  return type;
}

export function columnLabel(column: ColumnMetadata): string {
  return `${column.entityMetadata.name}.${column.propertyPath}`;
}
