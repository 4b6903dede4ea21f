import { callOn, inCall } from '../../scoped-call.js';
import type { Scoped } from '../../sql/scoped-builder.js';
import { callMethod, methodsNamed } from '../../typeorm/hooks.js';
import { type Builder, type BuilderClass, dataSourceIn } from '../../typeorm/internals.js';
import { onRunner } from '../connection-turns.js';
import { isLifted } from '../denials.js';
import { Write } from '../write.js';

/** The builders that `relation()` makes for itself are parts of one write, which fails as a whole. */
function writeRelation(builder: Builder, proceed: () => Promise<unknown>): Promise<unknown> {
  const call = callOn(dataSourceIn(builder));
  const { scope } = call;
  const relation = builder.expressionMap.relationMetadata;
  const { entityMetadata, inverseEntityMetadata, junctionEntityMetadata, isWithJoinColumn } = relation;
  const written = junctionEntityMetadata ?? (isWithJoinColumn ? entityMetadata : inverseEntityMetadata);
  if (call.write || isLifted(call)) return inCall(call, proceed);
  const judgesEveryTable = scope.writeRules.of(entityMetadata).isGuarded;
  if (!judgesEveryTable && !scope.writeRules.of(written).isGuarded) return inCall(call, proceed);
  return onRunner(scope.dataSource, builder.queryRunner, (runner) =>
    Write.run(call, runner, { judgesEveryTable, checksEachStatement: true }, proceed),
  );
}

export function scopedRelation(Base: BuilderClass<Builder & Scoped>): BuilderClass {
  class ScopedRelationQueryBuilder extends Base {}
  const proceeding = (self: Builder, name: string, args: unknown[]) => (): Promise<unknown> =>
    callMethod(Base.prototype as object, name, args, self) as Promise<unknown>;
  Object.assign(
    ScopedRelationQueryBuilder.prototype,
    methodsNamed<Builder>(['set', 'add', 'remove', 'addAndRemove'], async (self, name, args) =>
      writeRelation(self, proceeding(self, name, args)),
    ),
    methodsNamed<Builder>(['loadMany'], (self, name, args) =>
      inCall(callOn(dataSourceIn(self)), proceeding(self, name, args)),
    ),
  );
  return ScopedRelationQueryBuilder;
}
