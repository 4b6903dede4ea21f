import type { DataSource, EntityMetadata, ObjectLiteral, QueryRunner, SelectQueryBuilder } from 'typeorm';
import { asTrusted } from '../../authentication/context/security-store.js';
import type { ColumnMetadata } from '../schema/column-type.js';
import { and, type Condition, writeCondition } from '../conditions/condition.js';
import { dataSourceOf } from '../schema/data-sources.js';
import { escapeName, tableName } from '../schema/dialect.js';
import { type Hydrator, hydratorFor, type RawRow } from './hydrate.js';
import { prepareNextStatement } from './prepared-statements.js';
import { pathOf, putValue } from '../schema/members.js';
import { type Key, RowKey } from '../conditions/row-key.js';
import type { RowShape } from './row-shape.js';
import { isInstance, isLive, isParentThere, rootTable } from '../conditions/tables.js';
import { groupedBy } from '../../support/grouped-by.js';

const ROOT = 'own';
const KEYS_PER_STATEMENT = 1000;
const JOIN_MARK = /<<join \d+>>/;
const WHERE_MARK = '<<where>>';

/** One way of loading the row. Each view of a statement gets objects of its own. */
export interface View {
  readonly shape: RowShape;
  readonly withDeleted: boolean;
}

export interface Join {
  readonly view: View;
  readonly metadata: EntityMetadata;
  readonly qualifier: string;
  readonly isLive: Condition;
}

export interface RowRequest {
  readonly keys: readonly Key[];
  /** Rows for which this does not hold are missing. */
  readonly filter?: Condition;
  /** Tested on each row. A row is hydrated only if the first one holds. */
  readonly flags: readonly Condition[];
  /** What each join is limited to, in the order of `joins`. */
  readonly scopes?: readonly Condition[];
}

export interface FoundRow {
  readonly flags: readonly boolean[];
  /** One for each view. */
  readonly objects: (object | undefined)[];
}

interface Group extends FoundRow {
  readonly raw: RawRow[];
}

type Builder = SelectQueryBuilder<ObjectLiteral>;

/** A SELECT by key. All that does not depend on the caller is built once. */
export class RowStatement {
  readonly key: RowKey;
  readonly joins: Join[] = [];
  private readonly dataSource: DataSource;
  private readonly qualifier: string;
  private readonly isVisible: Condition;
  private readonly hydrators: readonly Hydrator[];
  /** From the entities' columns to the last join, cut where each join's condition goes. */
  private readonly pieces: readonly string[];
  private last = { head: '', tail: '', sql: '' };

  constructor(
    private readonly metadata: EntityMetadata,
    key: { readonly columns: readonly ColumnMetadata[]; readonly names?: readonly string[] },
    private readonly views: readonly View[],
    private readonly withDeleted = false,
  ) {
    const table = rootTable();
    this.dataSource = dataSourceOf(metadata);
    this.qualifier = escapeName(metadata, ROOT);
    this.key = new RowKey(key.columns, this.qualifier, key.names);
    this.isVisible = and(withDeleted || isLive(table, metadata), isInstance(table, metadata));
    this.hydrators = views.map((view, index) =>
      hydratorFor(this.addJoins(this.newBuilder(), view, index, []), metadata),
    );
    this.pieces =
      views.length === 0 ? [` FROM ${tableName(metadata)} ${this.qualifier}`] : this.buildPieces();
  }

  /** One entry for each key: `undefined` where there is no such row. */
  read(request: RowRequest): Promise<(FoundRow | undefined)[]> {
    // The statement carries its own conditions, and a rule has to see the rows that it refuses.
    return asTrusted(() => this.readUnscoped(request));
  }

  private async readUnscoped(request: RowRequest): Promise<(FoundRow | undefined)[]> {
    const { keys } = request;
    if (keys.length === 0) return [];
    // With replication, a replica may still show an owner who has been replaced.
    const shared = this.dataSource.manager.queryRunner;
    const runner = shared ?? this.dataSource.createQueryRunner('master');
    try {
      if (keys.length === 1) {
        const { options, driver } = this.dataSource;
        if (runner !== shared && options.type === 'postgres') prepareNextStatement(runner, driver);
        const raw = await this.send(request, keys, runner);
        const group = raw.length === 0 ? undefined : this.groupOf(raw, request);
        if (group && this.hydrators.length > 0) await this.hydrateAll([group], runner);
        return [group];
      }
      return await this.readMany(request, runner);
    } finally {
      if (runner !== shared) await runner.release();
    }
  }

  private async readMany(request: RowRequest, runner: QueryRunner): Promise<(FoundRow | undefined)[]> {
    const labels = request.keys.map((key) => this.key.labelOf(key));
    const distinct = [...new Map(request.keys.map((key, index) => [labels[index], key])).values()];
    const chunks: RawRow[][] = [];
    for (let start = 0; start < distinct.length; start += KEYS_PER_STATEMENT)
      chunks.push(await this.send(request, distinct.slice(start, start + KEYS_PER_STATEMENT), runner));
    const rawByLabel = groupedBy(chunks.flat(), (row) => this.key.labelOfRow(row));
    const groups = new Map([...rawByLabel].map(([label, raw]) => [label, this.groupOf(raw, request)]));
    await this.hydrateAll([...groups.values()], runner);
    return labels.map((label) => groups.get(label));
  }

  private send(
    { flags, filter = true, scopes }: RowRequest,
    keys: readonly Key[],
    runner: QueryRunner,
  ): Promise<RawRow[]> {
    const values: unknown[] = [];
    const { driver } = this.dataSource;
    const parameter = (value: unknown): string => driver.createParameter('', values.push(value) - 1);
    const { withDeleted, qualifier } = this;
    const target = { qualifier, parameter, withDeleted, isForFewRows: true };
    const judgedRows = (): string =>
      `SELECT * FROM ${tableName(this.metadata)} ${this.qualifier} WHERE ${this.key.match(keys, parameter)}`;
    let head = keys.length === 1 ? 'SELECT 1 AS k0' : `SELECT ${this.key.selection}`;
    flags.forEach((flag, index) => {
      if (typeof flag === 'boolean') return;
      const condition = writeCondition(flag, {
        qualifier,
        parameter,
        withDeleted,
        isForFewRows: true,
        judgedRows,
      });
      head += `, CASE WHEN ${condition} THEN 1 ELSE 0 END AS f${index}`;
    });
    let tail = '';
    this.joins.forEach((join, index) => {
      const condition = and(join.isLive, scopes?.[index] ?? true);
      tail +=
        writeCondition(condition, { ...target, qualifier: join.qualifier }) + (this.pieces[index + 1] ?? '');
    });
    tail += ` WHERE ${this.key.match(keys, parameter)}`;
    const rest = this.isVisible === true ? filter : and(this.isVisible, filter);
    if (rest !== true) tail += ` AND ${writeCondition(rest, target)}`;
    // The text is usually that of the last call. The very same string is far quicker to look up and to compare.
    if (head !== this.last.head || tail !== this.last.tail)
      this.last = { head, tail, sql: head + (this.pieces[0] ?? '') + tail };
    return runner.query(this.last.sql, values) as Promise<RawRow[]>;
  }

  private groupOf(raw: RawRow[], { flags }: RowRequest): Group {
    // Should a key that is declared unique match several rows after all, each of them has to pass.
    const holds = (flag: Condition, index: number): boolean =>
      typeof flag === 'boolean' ? flag : raw.every((row) => Number(row[`f${index}`]) === 1);
    return { raw, flags: flags.map(holds), objects: [] };
  }

  private async hydrateAll(found: readonly Group[], runner: QueryRunner): Promise<void> {
    const groups = found.filter(({ flags }) => flags[0] !== false);
    if (groups.length === 0) return;
    const rows = groups.length === 1 ? (groups[0] as Group).raw : groups.flatMap(({ raw }) => raw);
    for (const [index, hydrate] of this.hydrators.entries()) {
      const { entities: objects } = await hydrate(rows, runner);
      for (const [position, group] of groups.entries()) {
        // TypeORM keeps the order, but takes two rows for one where the driver has rounded their keys.
        const [object] =
          objects.length === groups.length
            ? [objects[position]]
            : (await hydrate(group.raw, runner)).entities;
        group.objects[index] = object;
        for (const column of this.views[index]?.shape.hiddenColumns ?? []) {
          const value = group.raw[0]?.[`h${this.hiddenColumns.indexOf(column)}`];
          if (object)
            putValue(object, pathOf(column), this.dataSource.driver.prepareHydratedValue(value, column));
        }
      }
    }
  }

  /** The row's own are selected under other names, so that only the view that asked for them gets them. */
  private get hiddenColumns(): ColumnMetadata[] {
    return this.views.flatMap(({ shape }) => [...shape.hiddenColumns]);
  }

  private newBuilder(): Builder {
    const builder = asTrusted(() => this.dataSource.createQueryBuilder());
    // Soft-deleted rows are left out by conditions of our own.
    return builder.select(ROOT).from(this.metadata.target, ROOT).withDeleted();
  }

  private addJoins(builder: Builder, view: View, viewIndex: number, joins: Join[]): Builder {
    let count = 0;
    const addAll = (shape: RowShape, parent: string, isRowOrParent: boolean): void => {
      for (const [relation, related] of shape.relations) {
        const alias = `v${viewIndex}j${count++}`;
        const { metadata } = related;
        builder.leftJoinAndSelect(`${parent}.${relation.propertyPath}`, alias, `<<join ${joins.length}>>`);
        for (const column of related.hiddenColumns) builder.addSelect(`${alias}.${column.propertyPath}`);
        const isParent = isRowOrParent && relation.isWithJoinColumn;
        const live = view.withDeleted || (isParent ? isParentThere : isLive)(rootTable(), metadata);
        joins.push({ view, metadata, qualifier: escapeName(metadata, alias), isLive: live });
        addAll(related, alias, isParent);
      }
    };
    addAll(view.shape, ROOT, true);
    return builder;
  }

  private buildPieces(): string[] {
    const builder = this.newBuilder().where(WHERE_MARK);
    this.views.forEach((view, index) => this.addJoins(builder, view, index, this.joins));
    this.hiddenColumns.forEach(({ databaseName, query }, index) => {
      const sql = query
        ? `(${query(this.qualifier)})`
        : `${this.qualifier}.${escapeName(this.metadata, databaseName)}`;
      builder.addSelect(sql, `h${index}`);
    });
    const query = builder.getQuery();
    const body = query.slice('SELECT '.length, query.lastIndexOf(' WHERE ', query.indexOf(WHERE_MARK)));
    const order = [...body.matchAll(new RegExp(JOIN_MARK, 'g'))].map(([mark]) => mark).join();
    if (!query.startsWith('SELECT ') || order !== this.joins.map((_, index) => `<<join ${index}>>`).join()) {
      throw new Error(
        `This version of TypeORM joins the relations of ${this.metadata.name} in an unknown way.`,
      );
    }
    return `, ${body}`.split(JOIN_MARK);
  }
}
