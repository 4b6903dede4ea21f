import type { EntityMetadata } from 'typeorm';
import type { ColumnMetadata } from '../../policy/schema/column-type.js';
import type { ExtraRule } from '../../policy/declaration/declaration.js';
import { type Field, fieldsOf, namesColumn } from '../../policy/entity/field.js';
import { configError } from '../../support/config-error.js';
import type { DataSourceScope } from '../data-source-scope.js';
import { keysOf } from '../foreign-keys.js';
import { bareTableName, tableId } from '../table-names.js';

/**
 * The columns of one table that a field's rules protect. A field that is a list has a second guard, on the table
 * that holds the list's keys: a rule on `Employee.reviews` guards `review.employeeId`.
 */
export interface FieldGuard {
  readonly field: Field;
  /** The entity whose policy has the field. */
  readonly entity: EntityMetadata;
  readonly columns: readonly ColumnMetadata[];
  /** On a list's second guard, the foreign key to the row that has the field. */
  readonly via?: readonly ColumnMetadata[];
  /** The list's keys are the table's primary key, as in a join table, so its rows are hidden whole. */
  readonly isLink?: boolean;
}

export type ReadGuard = FieldGuard & { readonly field: { readonly read: ExtraRule } };

const NONE: readonly never[] = [];

export function covers({ columns }: FieldGuard, { databaseName }: ColumnMetadata): boolean {
  return columns.some((column) => column.databaseName === databaseName);
}

/**
 * The guards whose columns some SQL may read. It reads them all by `employee.*`, and on PostgreSQL by the table's name
 * or `alias` with no column after it, as in `to_json(employee)` and `employee.to_json`.
 */
export function guardsReadBy(
  sql: string,
  guards: readonly ReadGuard[],
  table: EntityMetadata,
  alias = table.tableName,
): ReadGuard[] {
  const unqualified = sql.replace(/[\w$]+["`]?\.["`]?([\w$]+)/g, (whole, name: string) =>
    table.findColumnWithDatabaseName(name) ? name : whole,
  );
  const readsAll =
    /\.\s*\*|U&"/i.test(sql) ||
    [bareTableName(table), alias].some((databaseName) => namesColumn(unqualified, { databaseName }));
  return guards.filter(({ columns }) => columns.some((column) => readsAll || namesColumn(sql, column)));
}

/** The field rules of a data source, by the tables that they guard. */
export class FieldGuards {
  private readonly all = new Map<string, FieldGuard[]>();
  private readonly hiding = new Map<string, ReadGuard[]>();
  private readonly columns = new Map<string, ColumnMetadata[]>();

  /** Two entities may spell one table differently, as `account` and `public.account`. */
  private readonly ids: ReadonlyMap<string, string>;

  constructor(private readonly scope: DataSourceScope) {
    this.ids = new Map(scope.dataSource.entityMetadatas.map((it) => [it.tablePath, tableId(it)]));
    const roots = scope.dataSource.entityMetadatas.filter(({ tableType }) => tableType !== 'entity-child');
    for (const entity of roots.filter((it) => scope.declaresFields(it))) {
      const twin = roots.find(
        (it) => it !== entity && tableId(it) === tableId(entity) && scope.policies.find(it),
      );
      if (twin) {
        throw configError(
          entity.name,
          `${twin.name} maps the same table with a policy of its own, and would be a way round fields and afterUpdate.\n` +
            'Keep one of the two policies.',
        );
      }
      const fields = scope.policies.find(entity)?.classPolicies.flatMap(fieldsOf) ?? [];
      const labelOf = ({ path, read, columns }: Field): string =>
        JSON.stringify([path, read, columns.map(({ databaseName }) => databaseName)]);
      for (const field of new Map(fields.map((it) => [labelOf(it), it])).values())
        this.addField(entity, field);
    }
  }

  get hidesNothing(): boolean {
    return this.hiding.size === 0;
  }

  on(tablePath: string): readonly FieldGuard[] {
    return this.all.get(this.idOf(tablePath)) ?? NONE;
  }

  /** The table's guards that have a `read` rule. */
  hidingIn(tablePath: string): readonly ReadGuard[] {
    return this.hidesNothing ? NONE : (this.hiding.get(this.idOf(tablePath)) ?? NONE);
  }

  /** Every column of a table, whichever entity maps it. */
  columnsOf(tablePath: string): readonly ColumnMetadata[] {
    let columns = this.columns.get(tablePath);
    if (columns === undefined) {
      const all = this.scope.dataSource.entityMetadatas.flatMap((it) =>
        tableId(it) === this.idOf(tablePath) ? it.columns : [],
      );
      this.columns.set(tablePath, (columns = [...new Map(all.map((it) => [it.databaseName, it])).values()]));
    }
    return columns;
  }

  private idOf(tablePath: string): string {
    return this.ids.get(tablePath) ?? tablePath;
  }

  private addField(entity: EntityMetadata, field: Field): void {
    this.add(entity, { field, entity, columns: field.columns });
    for (const relation of field.lists) {
      const { back: via, onward } = keysOf(relation);
      const own = via.filter(({ isPrimary }) => !isPrimary);
      const isLink = relation.isManyToMany || own.length === 0;
      const table = relation.junctionEntityMetadata ?? relation.inverseEntityMetadata;
      this.add(table, { field, entity, via, isLink, columns: isLink ? [...via, ...onward] : own });
    }
  }

  private add({ tablePath }: EntityMetadata, guard: FieldGuard): void {
    this.all.set(this.idOf(tablePath), [...this.on(tablePath), guard]);
    if (guard.field.read)
      this.hiding.set(this.idOf(tablePath), [...this.hidingIn(tablePath), guard as ReadGuard]);
  }
}
