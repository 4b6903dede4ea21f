import { isDeepStrictEqual } from 'node:util';
import { BadRequestException, NotFoundException } from '@nestjs/common';
import type { EntityMetadata, ObjectLiteral, QueryRunner, UpdateResult } from 'typeorm';
import type { ColumnMetadata } from '../../policy/schema/column-type.js';
import type { EntityPolicy, PolicyPath } from '../../policy/entity/entity-policy.js';
import { idOn, idParserFor, isPlainValue } from '../../policy/schema/id-parser.js';
import { descendantsOf } from '../../policy/conditions/tables.js';
import type { ScopedCall } from '../scoped-call.js';
import { type Key, Parameters } from '../sql/key-conditions.js';
import { onRunner } from './connection-turns.js';
import { byKeys } from './rows/row-queries.js';
import { keyIn, labelOf, toProperty, withValues } from './rows/row-values.js';
import type { StoredRow } from './rows/stored-row.js';
import { evaluateRulesEarly } from './rules/early-evaluation.js';
import { Write } from './write.js';

export interface Transfer {
  readonly id: unknown;
  readonly newOwnerId: unknown;
  readonly ownerPath: string | undefined;
}

function ownerColumn(
  { ownerPaths, metadata }: EntityPolicy,
  text: string | undefined,
  where: string,
): ColumnMetadata {
  const isChosen = (path: PolicyPath): boolean =>
    path.storedColumn !== undefined && (text ?? path.text) === path.text;
  const column = ownerPaths.find(isChosen)?.storedColumn;
  if (column && !column.isPrimary && column.isUpdate) return column;
  const problem = column
    ? `${column.propertyPath} cannot be updated`
    : `it stores no owner${text ? ` '${text}'` : ''}`;
  throw new Error(`${where}: a ${metadata.name} cannot be transferred, because ${problem}.`);
}

/** Reads an id from outside as a primary key. Gives nothing where no row can have that key. */
function parseKey({ primaryColumns }: EntityMetadata, id: unknown): Key | undefined {
  const isObject = id !== null && !isPlainValue(id);
  const parts = primaryColumns.map((column) => {
    const raw = isObject ? idOn(column, id as object) : primaryColumns.length === 1 ? id : undefined;
    const parsed = idParserFor(column)(raw);
    if (parsed.kind === 'malformed') throw new BadRequestException(`The id must be ${parsed.expected}.`);
    return parsed.kind === 'valid' ? parsed.value : undefined;
  });
  return parts.includes(undefined) ? undefined : parts;
}

/** Under single-table inheritance, whether the row is of neither this entity nor one of its subclasses. */
function isOfOtherClass(metadata: EntityMetadata, { values }: StoredRow): boolean {
  if (metadata.tableType !== 'entity-child') return false;
  const stored = String(values.get(metadata.discriminatorColumn?.databaseName ?? ''));
  return [metadata, ...descendantsOf(metadata)].every(
    ({ discriminatorValue }) => String(discriminatorValue) !== stored,
  );
}

/** A collation may find `alice` for `ALICE`, but that is another owner's id. A soft-deleted row counts as none. */
function rowWithExactKey(
  write: Write,
  metadata: EntityMetadata,
  columns: ColumnMetadata[],
  key: Key,
): StoredRow | undefined {
  const row = write.rows.get(metadata, columns, key);
  return row && !row.isDeleted && labelOf(columns, keyIn(row.values, columns)) === labelOf(columns, key)
    ? row
    : undefined;
}

async function tenantsOf(write: Write, { table, key }: StoredRow): Promise<string[] | undefined> {
  const path = table.policy?.tenantPath;
  return path && [...(await write.rows.queries.valuesAlong(table.metadata, [key], path)).values()].flat();
}

/** Where the owner is a relation, the new owner must exist. If both have a tenant, it must be the same. */
async function isPossibleOwner(
  write: Write,
  column: ColumnMetadata,
  owner: unknown,
  tenants: string[] | undefined,
): Promise<boolean> {
  const { referencedColumn, relationMetadata } = column;
  if (!referencedColumn || !relationMetadata) return true;
  const target = relationMetadata.inverseEntityMetadata;
  await write.rows.load(target, [referencedColumn], [[owner]], {
    actions: [],
    lock: 'share',
    areExpected: true,
  });
  const row = rowWithExactKey(write, target, [referencedColumn], [owner]);
  if (row === undefined) return false;
  const own = tenants && (await tenantsOf(write, row));
  return own?.some((tenant) => tenants?.includes(tenant)) ?? true;
}

export async function transfer(
  call: ScopedCall,
  given: QueryRunner | undefined,
  metadata: EntityMetadata,
  { id, newOwnerId, ownerPath }: Transfer,
): Promise<UpdateResult> {
  const { scope, where, binding } = call;
  const { caller, system } = binding.access();
  const column = ownerColumn(scope.policies.require(metadata), ownerPath, where);
  const key = parseKey(metadata, id) ?? [];
  const owner = idParserFor(column)(newOwnerId);
  if (owner.kind !== 'valid') {
    throw new BadRequestException(
      `The new owner's id must be ${owner.kind === 'malformed' ? owner.expected : 'a possible id'}.`,
    );
  }
  await evaluateRulesEarly(call, scope.writeRules.of(metadata), 'transfer');

  const { primaryColumns } = metadata;
  const work = async (write: Write): Promise<UpdateResult> => {
    await write.rows.load(metadata, primaryColumns, [key], {
      actions: ['transfer'],
      lock: 'write',
      areExpected: true,
    });
    const row = rowWithExactKey(write, metadata, primaryColumns, key);
    if (row === undefined || isOfOtherClass(metadata, row)) {
      if (caller.authentication || system) throw new NotFoundException();
      throw write.denial(metadata, 'transfer', 'there is no such row');
    }
    if (!system) write.require(row, 'transfer');

    const tenants = system ? undefined : await tenantsOf(write, row);
    if (!(await isPossibleOwner(write, column, owner.value, tenants)))
      throw write.denial(
        metadata,
        'transfer',
        "the new owner does not exist, or is outside the row's tenant",
      );
    const condition = byKeys(metadata, primaryColumns, [row.key], new Parameters({}, 'row__'));
    const result = await scope.dataSource
      .createQueryBuilder(write.runner)
      .update<ObjectLiteral>(metadata.target)
      .set(withValues([[column, toProperty(column, owner.value)]]))
      .where(condition.where, condition.parameters.values)
      .execute();
    if (!tenants || isDeepStrictEqual(await tenantsOf(write, row), tenants)) return result;
    throw write.denial(metadata, 'transfer', 'the transfer would move the row out of its tenant');
  };
  const options = { transferred: column.databaseName, checksEachStatement: true };
  return onRunner(scope.dataSource, given, (runner) => Write.run(call, runner, options, work));
}
