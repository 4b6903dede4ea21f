import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { Access } from '../../authentication/context/security-store.js';
import { escapeName } from '../../policy/schema/dialect.js';
import type { EntityPolicy } from '../../policy/entity/entity-policy.js';
import { type Key, keyColumnsOf, RowKey } from '../../policy/conditions/row-key.js';
import type { LookupOptions, RowLookup, RowOutcome } from '../../policy/lookup/row-lookup.contract.js';
import { requestedShape, type RowShape } from '../../policy/lookup/row-shape.js';
import type { DataSourceScope } from '../data-source-scope.js';
import { inCall } from '../scoped-call.js';
import { Binding } from '../sql/fill-placeholders.js';
import { Parameters } from '../sql/key-conditions.js';
import type { HidingSelect } from './hiding-select.js';

const ALIAS = 'own';

function tablesIn({ metadata, relations }: RowShape): EntityMetadata[] {
  const reached = [...relations.keys(), ...metadata.relationIds.map(({ relation }) => relation)];
  return [
    metadata,
    ...reached.flatMap((it) => [it.inverseEntityMetadata, it.junctionEntityMetadata ?? []].flat()),
    ...[...relations.values()].flatMap(tablesIn),
  ];
}

/** The shape as `relations` for `find`. */
function relationsOf({ relations }: RowShape): ObjectLiteral {
  const found: ObjectLiteral = {};
  for (const [{ propertyPath }, shape] of relations) {
    const names = propertyPath.split('.');
    const last = names.pop() ?? '';
    const holder = names.reduce((object, name) => (object[name] ??= {}) as ObjectLiteral, found);
    holder[last] = shape.relations.size > 0 ? relationsOf(shape) : true;
  }
  return found;
}

/**
 * The by-id check behind `@VerifiedEntity()`, where the row or a relation that is loaded with it has hidden fields. It
 * loads the granted rows with a scoped SELECT, which hides them. Gives `undefined` where there is nothing to hide.
 */
export function hidingLookup(
  scope: DataSourceScope,
  policy: EntityPolicy,
  options: LookupOptions,
): RowLookup | undefined {
  const { metadata } = policy;
  const { action, by, withDeleted } = options;
  const shape = requestedShape(metadata, options.relations);
  if (tablesIn(shape).every(({ tablePath }) => scope.fields.hidingIn(tablePath).length === 0))
    return undefined;
  const verdicts = policy.lookup({ ...options, load: false, relations: undefined });
  const rowKey = new RowKey(keyColumnsOf(metadata, by), escapeName(metadata, ALIAS), by);

  async function load(access: Access, keys: readonly Key[]): Promise<ObjectLiteral[]> {
    const { dataSource } = scope;
    const where = '@VerifiedEntity()';
    // With replication, a replica may still show an owner who has been replaced.
    const shared = dataSource.manager.queryRunner;
    const runner = shared ?? dataSource.createQueryRunner('master');
    try {
      return await inCall(
        { scope, dataSource, where, binding: new Binding(scope, where, () => access) },
        async () => {
          const parameters = new Parameters();
          const builder = dataSource
            .createQueryBuilder(metadata.target, ALIAS)
            .setFindOptions({
              relations: relationsOf(shape),
              withDeleted,
              loadEagerRelations: false,
              relationLoadStrategy: 'join',
            })
            .where(rowKey.match(keys, parameters.add), parameters.values) as unknown as HidingSelect;
          // The row may have changed hands since the check, so the rule is asked again if SQL can express it.
          builder.verified = { action: policy.sqlProblem(action) === undefined ? action : undefined };
          builder.expressionMap.queryEntity = true;
          return (await builder.executeEntitiesAndRawResults(runner)).entities;
        },
      );
    } finally {
      if (runner !== shared) await runner.release();
    }
  }

  return {
    key: verdicts.key,
    parents: verdicts.parents,
    rule: verdicts.rule,
    async check(access, keys, parents) {
      const outcomes = await verdicts.check(access, keys, parents);
      const granted = keys.filter((_, index) => outcomes[index]?.verdict === 'granted');
      const rows = granted.length > 0 ? await load(access, granted) : [];
      const byLabel = new Map(rows.map((row) => [rowKey.labelOf(rowKey.of(row) ?? []), row]));
      return outcomes.map((outcome, index): RowOutcome => {
        if (outcome.verdict !== 'granted') return outcome;
        const row = granted.length === 1 ? rows[0] : byLabel.get(rowKey.labelOf(keys[index] ?? []));
        return row ? { verdict: 'granted', row } : { verdict: 'missing' };
      });
    },
  };
}
