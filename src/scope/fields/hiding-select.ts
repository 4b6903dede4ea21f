import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import type { ColumnMetadata } from '../../policy/schema/column-type.js';
import type { ScopedSelect } from '../reads/scoped-select.js';
import { currentCall } from '../scoped-call.js';
import { columnSql } from '../sql/key-conditions.js';
import { rulePlaceholder } from '../sql/placeholders.js';
import { unscopable } from '../sql/sql-text.js';
import { callMethod, copyWith, proxyWithMembers } from '../typeorm/hooks.js';
import { type BuilderClass, type LoadedRows, mainEntityOf, type Selection } from '../typeorm/internals.js';
import { covers, type ReadGuard } from './field-guards.js';
import { HiddenProperties } from './hidden-properties.js';
import { columnsOfMaskedTable, flagName, maskedTable, ROW, ruleOnHolder } from './masked-table.js';

/** Stands for a table with hidden fields until the whole query is written and its alias is known. It is not valid SQL. */
const TABLE = '<<masked table>>';

/** What one query for entities has found hidden. */
interface Load {
  readonly hidden: HiddenProperties;
  /** The raw values that were taken out, so that TypeORM would leave their properties alone. */
  readonly removed: [row: ObjectLiteral, name: string][];
}

interface MaskedAlias {
  readonly name: string;
  readonly metadata: EntityMetadata;
  readonly guards: readonly ReadGuard[];
}

export interface HidingSelect extends ScopedSelect {
  /** Set by `@VerifiedEntity()`. The main entity is filtered by this action's rule in place of `read`, or by none. */
  verified?: { readonly action: string | undefined };
}

/** Adds field rules to a scoped SELECT. */
export function hidingSelect(Base: BuilderClass<ScopedSelect>): BuilderClass {
  return class HidingSelectQueryBuilder extends Base implements HidingSelect {
    declare verified?: HidingSelect['verified'];
    /** Set on the copy that loads entities, and on the clones by which TypeORM reads a page. */
    declare private load?: Load;

    override clone(): this {
      const { load } = this;
      return load ? Object.assign(super.clone(), { load }) : super.clone();
    }

    override getTableName(tablePath: string): string {
      return this.guardsIn(tablePath).length > 0 ? TABLE : super.getTableName(tablePath);
    }

    /** A row's rule must see the real values, so for a masked table it goes inside the derived table. */
    override readRule(metadata: EntityMetadata, alias: string, inner?: string): string | undefined {
      if (inner === undefined && !metadata.isJunction && this.guardsIn(metadata.tablePath).length > 0)
        return undefined;
      if (this.verified === undefined || alias !== this.alias) return super.readRule(metadata, alias, inner);
      const { action } = this.verified;
      const { withDeleted } = this.expressionMap;
      return (
        action && rulePlaceholder(metadata, action, { qualifier: inner ?? this.escape(alias), withDeleted })
      );
    }

    override replacePropertyNamesForTheWholeQuery(sql: string): string {
      let template = sql;
      const aliases = sql.includes(TABLE) ? this.maskedAliases() : [];
      for (const { name, metadata, guards } of aliases) {
        for (const column of metadata.columns) {
          // The derived table has computed this virtual column already, and hidden it where it must.
          if (!column.query || !guards.some((guard) => covers(guard, column))) continue;
          const qualifier = this.escape(name);
          template = template.replaceAll(`(${column.query(qualifier)})`, () => columnSql(qualifier, column));
        }
      }
      for (const alias of aliases) {
        const name = this.escape(alias.name);
        template = template.replaceAll(`${TABLE} ${name}`, () => `${this.maskedTable(alias)} ${name}`);
      }
      if (template.includes(TABLE))
        throw unscopable('it names a table with hidden fields, and not its entity.');
      return super.replacePropertyNamesForTheWholeQuery(template);
    }

    /** A derived table takes no index hint. */
    override createSelectExpression(): string {
      const map = this.expressionMap;
      const { useIndex } = map;
      if (useIndex && this.maskedAliases().length > 0) map.useIndex = undefined;
      try {
        return super.createSelectExpression();
      } finally {
        map.useIndex = useIndex;
      }
    }

    override buildEscapedEntityColumnSelects(alias: string, metadata: EntityMetadata): Selection[] {
      const selections = super.buildEscapedEntityColumnSelects(alias, metadata);
      if (selections.length === 0 || !this.load) return selections;
      const flags = this.guardsIn(metadata.tablePath).map((_, index) => ({
        selection: `${this.escape(alias)}.${flagName(index)}`,
        aliasName: this.flagAlias(alias, index),
      }));
      return [...selections, ...flags];
    }

    /** PostgreSQL lets a table's primary key stand for its other columns in GROUP BY, but not a derived table's. */
    override createGroupByExpression(): string {
      const sql = super.createGroupByExpression();
      if (sql === '' || this.scope.fields.hidesNothing || this.scope.dialect !== 'postgres') return sql;
      const grouped = sql
        .slice(' GROUP BY '.length)
        .replaceAll('"', '')
        .split(',')
        .map((it) => it.trim());
      const more = this.maskedAliases().flatMap(({ name, metadata, guards }) => {
        const isGrouped = ({ propertyPath, databaseName }: ColumnMetadata): boolean =>
          [propertyPath, databaseName].some((it) => grouped.includes(`${name}.${it}`));
        if (metadata.primaryColumns.length === 0 || !metadata.primaryColumns.every(isGrouped)) return [];
        const columns = columnsOfMaskedTable(this.scope.fields, metadata.tablePath).filter(
          ({ type }) => !['json', 'xml', 'point', 'polygon'].includes(String(type)),
        );
        const flags = this.load ? guards.map((_, index) => flagName(index)) : [];
        return [...columns.map((it) => this.escape(it.databaseName)), ...flags].map(
          (it) => `${this.escape(name)}.${it}`,
        );
      });
      return [sql, ...more].join(', ');
    }

    override executeEntitiesAndRawResults(runner: QueryRunner): Promise<LoadedRows> {
      const metadata = mainEntityOf(this);
      return metadata === undefined || this.maskedAliases().length === 0
        ? super.executeEntitiesAndRawResults(runner)
        : this.loadHiding(metadata, runner);
    }

    private async loadHiding(metadata: EntityMetadata, runner: QueryRunner): Promise<LoadedRows> {
      const load: Load = { hidden: new HiddenProperties(), removed: [] };
      const mapped = new Map(
        this.expressionMap.joinAttributes.flatMap(({ mapToPropertyPropertyName: name, metadata: entity }) =>
          name && entity ? [[name, entity] as const] : [],
        ),
      );
      const broadcaster = copyWith(runner.broadcaster, {
        broadcast(event: string, ...args: unknown[]) {
          if (event === 'Load')
            load.hidden.removeFrom(args[0] as EntityMetadata, args[1] as unknown[], mapped);
          return callMethod(runner.broadcaster, 'broadcast', [event, ...args]);
        },
      });
      const result = await super.executeEntitiesAndRawResults.call(
        copyWith(this, { load }),
        proxyWithMembers(runner, { broadcaster }),
      );
      // Listeners may be off, and relations that are loaded by a query of their own come after them.
      if (!this.expressionMap.callListeners || this.expressionMap.relationLoadStrategy === 'query')
        load.hidden.removeFrom(metadata, result.entities, mapped);
      for (const [row, name] of load.removed) row[name] = null;
      return result;
    }

    override loadRawResults(runner: QueryRunner): Promise<ObjectLiteral[]> {
      const { load } = this;
      if (load === undefined) return super.loadRawResults(runner);
      return super.loadRawResults(runner).then((rows) => {
        for (const alias of this.maskedAliases()) this.noteHidden(alias, rows, load);
        return rows;
      });
    }

    /** Reads an alias's flags, and takes them and the hidden values out of the raw rows. */
    private noteHidden({ name, metadata, guards }: MaskedAlias, rows: ObjectLiteral[], load: Load): void {
      const selections = super.buildEscapedEntityColumnSelects(name, metadata);
      const rawNames = (column: ColumnMetadata): string[] =>
        selections.flatMap(({ selection, aliasName }) =>
          aliasName &&
          [columnSql(this.escape(name), column), `(${column.query?.(this.escape(name))})`].some((sql) =>
            selection.includes(sql),
          )
            ? aliasName
            : [],
        );
      const keyNames = metadata.primaryColumns.map((column) => [column, rawNames(column)[0] ?? ''] as const);
      const { driver } = this.scope.dataSource;
      for (const [index, guard] of guards.entries()) {
        const [flag, hiddenNames] = [this.flagAlias(name, index), guard.columns.flatMap(rawNames)];
        for (const row of rows) {
          const isHidden = row[flag] !== null && Number(row[flag]) === 0;
          Reflect.deleteProperty(row, flag);
          if (!isHidden) continue;
          const key = keyNames.map(([column, rawName]): unknown =>
            driver.prepareHydratedValue(row[rawName], column),
          );
          // The rows of a view with no key cannot be told apart once they are entities.
          if (key.length > 0) load.hidden.note(metadata, key, guard);
          for (const rawName of hiddenNames)
            if (Reflect.deleteProperty(row, rawName)) load.removed.push([row, rawName]);
        }
      }
    }

    private maskedTable({ name, metadata }: MaskedAlias): string {
      const { withDeleted } = this.expressionMap;
      const { deleteDateColumn, isJunction } = metadata;
      const guards = this.guardsIn(metadata.tablePath);
      // A hidden delete date is NULL outside the derived table, so TypeORM's own test would show soft-deleted rows.
      const testsDate =
        deleteDateColumn && !withDeleted && guards.some((guard) => covers(guard, deleteDateColumn));
      return maskedTable(this.scope.fields, metadata, {
        isShown: (guard, qualifier) => ruleOnHolder(guard, [guard.field.read], { qualifier, withDeleted }),
        where: [
          (isJunction ? undefined : this.readRule(metadata, name, ROW)) ?? [],
          testsDate ? `${columnSql(ROW, deleteDateColumn)} IS NULL` : [],
        ].flat(),
        withFlags: this.load !== undefined,
        // On MySQL a statement's locking clause does not reach into a derived table.
        lockClause: this.scope.dialect === 'mysql' ? this.createLockExpression() : '',
      });
    }

    /** None while `save` loads the stored rows to compare them with its objects. */
    private guardsIn(tablePath: string): readonly ReadGuard[] {
      const guards = this.scope.fields.hidingIn(tablePath);
      const call = guards.length > 0 ? currentCall(this.scope) : undefined;
      return call?.seesAllRows && !call.isReadingBack ? [] : guards;
    }

    private maskedAliases(): MaskedAlias[] {
      if (this.scope.fields.hidesNothing) return [];
      return this.expressionMap.aliases.flatMap((alias) => {
        const guards = alias.hasMetadata && !alias.subQuery ? this.guardsIn(alias.metadata.tablePath) : [];
        return guards.length > 0 ? { name: alias.name, metadata: alias.metadata, guards } : [];
      });
    }

    /** The name has the alias's position and not its text, since PostgreSQL cuts a name at 63 bytes. */
    private flagAlias(alias: string, index: number): string {
      return `${flagName(index)}_${this.expressionMap.aliases.findIndex(({ name }) => name === alias)}`;
    }
  };
}
