import type { Access } from '../../authentication/context/security-store.js';
import type { Verdict } from '../../expression/environment.js';
import type { CallerId } from '../../support/caller.js';
import { type ClassPolicy, OUTSIDE_TENANT } from './class-policy.js';
import { type ColumnMetadata, columnTypeOf, type RelationMetadata } from '../schema/column-type.js';
import { type Condition, some } from '../conditions/condition.js';
import { attempt, idOn } from '../schema/id-parser.js';
import { isToMany, loadedValue, pathOf, putValue, shallowCopy } from '../schema/members.js';
import { idFor, pathCondition, type PolicyPath } from '../conditions/policy-path.js';
import type { Key } from '../conditions/row-key.js';
import { RowStatement } from '../lookup/row-statement.js';
import { isKeyTrusted, rootTable } from '../conditions/tables.js';

/** What is stored at the far end of one of the new row's relations. */
interface Related {
  readonly isOwner: boolean;
  readonly isInTenant: boolean;
  /** `undefined` if the rule does not read the relation, or the new row refers to something that is not stored. */
  readonly rows: readonly object[] | undefined;
}

const isUnset = (value: unknown): value is null | undefined => value === null || value === undefined;
const isSameRelation = (first: RelationMetadata | undefined, second: RelationMetadata): boolean =>
  first?.propertyPath === second.propertyPath;

/** The new row's own column that holds the path's value, if it has one. Then no query is needed. */
function ownColumnOf({ relations: [first], storedColumn }: PolicyPath): ColumnMetadata | undefined {
  return first === undefined || isKeyTrusted(first) ? storedColumn : undefined;
}

/** A column's default. Where only the database knows it, this gives a value that rules read as unknown. */
function defaultOf(column: ColumnMetadata): unknown {
  const { isGenerated, isCreateDate, isUpdateDate, isVersion, asExpression } = column;
  const { transformer } = columnTypeOf(column);
  const stored: unknown = column.default ?? null;
  if (
    isGenerated ||
    isCreateDate ||
    isUpdateDate ||
    isVersion ||
    asExpression ||
    typeof stored === 'function'
  ) {
    // A transformed column that is undefined counts as null, but a function is always unknown.
    return transformer && (() => 'DEFAULT');
  }
  return transformer ? attempt(transformer.from, attempt(transformer.to, undefined) ?? stored) : stored;
}

/** Judges a row that is about to be inserted. Of the objects that it refers to, only the keys are believed. */
export class NewRowJudge {
  private readonly table = rootTable();
  private readonly statements = new Map<string, RowStatement>();

  constructor(private readonly policy: ClassPolicy) {}

  async judge(access: Access, candidate: object): Promise<Verdict> {
    const { caller } = access;
    const { id, tenantId } = caller.authentication ?? {};
    const rule = this.policy.rule('create');
    const boundary = this.policy.boundaryFor(caller);
    const ownsAll = rule.usesOwner ? this.policy.ownsAll(caller) : false;
    const ownerPaths = ownsAll === undefined ? this.policy.ownerPaths : [];
    const storedMatch = (path: PolicyPath, wanted: CallerId | undefined): boolean => {
      const column = ownColumnOf(path);
      const stored = column && idFor(path, idOn(column, candidate));
      return stored !== undefined && stored.text === idFor(path, wanted)?.text;
    };
    let isOwner = ownsAll ?? ownerPaths.some((path) => storedMatch(path, id));
    let isInTenant = boundary === undefined || storedMatch(boundary, tenantId);

    const farOwners = isOwner ? [] : ownerPaths.filter((path) => !ownColumnOf(path));
    const farTenant = boundary && !ownColumnOf(boundary) ? [boundary] : [];
    const firstSteps = [...farOwners, ...farTenant].flatMap(({ relations }) => relations.slice(0, 1));
    const needed = new Map(
      [...firstSteps, ...rule.shape.relations.keys()].map((step) => [step.propertyPath, step]),
    );
    const row = this.asInserted(candidate);
    for (const relation of needed.values()) {
      const startsHere = (path: PolicyPath): boolean => isSameRelation(path.relations[0], relation);
      const paths = [farOwners.filter(startsHere), farTenant.filter(startsHere)] as const;
      const related = await this.readRelated(relation, candidate, access, paths);
      isOwner ||= related.isOwner;
      isInTenant ||= related.isInTenant;
      const value = related.rows && (isToMany(relation) ? related.rows : (related.rows[0] ?? null));
      putValue(row, relation.propertyPath, value);
      if (relation.isLazy) putValue(row, relation.propertyPath.replace(/[^.]+$/, '__$&__'), value);
    }
    return isInTenant ? rule.judge(access, row, isOwner) : OUTSIDE_TENANT;
  }

  /** A copy with the values that the columns will get. */
  private asInserted(candidate: object): object {
    const row = shallowCopy(candidate);
    for (const column of this.policy.metadata.columns) {
      if (column.isVirtual || column.isVirtualProperty) continue;
      // For a join column this prefers the related object's key, as TypeORM's INSERT does.
      const value: unknown = column.isInsert ? column.getEntityValue(candidate) : undefined;
      putValue(row, pathOf(column), value === undefined ? defaultOf(column) : value);
    }
    return row;
  }

  private async readRelated(
    relation: RelationMetadata,
    candidate: object,
    { caller }: Access,
    [owners, tenants]: readonly [readonly PolicyPath[], readonly PolicyPath[]],
  ): Promise<Related> {
    const statement = this.statementFor(relation);
    const references = this.referencesOf(relation, candidate, statement);
    const keys = references.filter((key) => key !== undefined);
    const leadsTo = (paths: readonly PolicyPath[], wanted: CallerId | undefined): Condition =>
      some(paths, (path) => pathCondition(path, this.table, idFor(path, wanted), 1));
    const flags = [
      true,
      leadsTo(owners, caller.authentication?.id),
      leadsTo(tenants, caller.authentication?.tenantId),
    ];
    const found = await statement.read({ keys, flags });
    const rows = found.map((row) => row?.objects[0]);
    return {
      isOwner: found.some((row) => row?.flags[1]),
      isInTenant: found.some((row) => row?.flags[2]),
      rows:
        keys.length === references.length && rows.every((row) => row !== undefined)
          ? [...new Set(rows)]
          : undefined,
    };
  }

  /** The key of each row that the candidate refers to, with `undefined` for one that has none yet. */
  private referencesOf(
    relation: RelationMetadata,
    candidate: object,
    { key }: RowStatement,
  ): (Key | undefined)[] {
    const related = loadedValue(relation, candidate);
    if (!relation.isWithJoinColumn) {
      const items: unknown[] = isUnset(related) ? [] : [related].flat();
      return items.map((item) => (typeof item === 'object' && item !== null ? key.of(item) : undefined));
    }
    const values = relation.joinColumns.map((column) => idOn(column, candidate));
    if (values.every(isUnset)) {
      const hasDefault = relation.joinColumns.some((column) => !isUnset(column.default));
      return isUnset(related) && !hasDefault ? [] : [undefined];
    }
    const ids = key.parts.map((part, index) => part.parse(values[index]));
    return [ids.every((id) => id.kind === 'valid') ? ids : undefined];
  }

  private statementFor(relation: RelationMetadata): RowStatement {
    let statement = this.statements.get(relation.propertyPath);
    if (statement === undefined) {
      const target = relation.inverseEntityMetadata;
      const columns = relation.isWithJoinColumn
        ? relation.joinColumns.map((column) => column.referencedColumn ?? column)
        : target.primaryColumns;
      const read = [...this.policy.rule('create').shape.relations].find(([step]) =>
        isSameRelation(step, relation),
      );
      statement = new RowStatement(target, { columns }, read ? [{ shape: read[1], withDeleted: false }] : []);
      this.statements.set(relation.propertyPath, statement);
    }
    return statement;
  }
}
