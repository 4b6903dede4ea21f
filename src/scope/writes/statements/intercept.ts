import type { ObjectLiteral, QueryRunner } from 'typeorm';
import { rejecting } from '../../../support/maybe-promise.js';
import { redactError } from '../../fields/hiding-errors.js';
import { withoutHiddenValues } from '../../fields/hiding-writes.js';
import { inCall, partOf, type ScopedCall } from '../../scoped-call.js';
import type { Scoped } from '../../sql/scoped-builder.js';
import { copyWith, proxyWithMembers } from '../../typeorm/hooks.js';
import { type Builder, mainEntityOf, type QueryResult } from '../../typeorm/internals.js';
import { onRunner } from '../connection-turns.js';
import { isLifted } from '../denials.js';

/** A statement as TypeORM has written it, after its listeners and transformers have run. */
export interface Template {
  readonly sql: string;
  readonly parameters: ObjectLiteral;
  readonly runner: QueryRunner;
}

/**
 * Lets TypeORM execute a builder that writes, with its own events and results, and takes over only where it would
 * send the statement. So what is judged is what is written.
 */
export function executeThrough(
  call: ScopedCall,
  builder: Builder & Scoped,
  original: Builder,
  send: (template: Template) => Promise<QueryResult>,
): Promise<unknown> {
  const run = (runner: QueryRunner): Promise<unknown> => {
    const query = (sql: string, parameters: ObjectLiteral): Promise<QueryResult> => {
      const metadata = call.scope.fields.hidesNothing || isLifted(call) ? undefined : mainEntityOf(builder);
      const sending = rejecting(() => send({ sql, parameters, runner }));
      if (metadata === undefined) return sending;
      return sending.then(
        (result) => withoutHiddenValues(call.scope, metadata, result),
        (error: unknown) => {
          redactError(call.scope, error, metadata);
          throw error;
        },
      );
    };
    const intercepted = copyWith(builder, {
      queryRunner: proxyWithMembers(runner, { query }),
      // A function in a value is the application's code, and any subquery that it builds is scoped.
      getQueryAndParameters: () =>
        inCall(partOf(call, {}), () => [builder.sqlTemplate(), builder.ownParameters()]),
    });
    // TypeORM may read generated values back, by keys that it guesses or was given. That read is scoped too.
    const { write, seesAllRows } = call;
    return inCall(partOf(call, { write, seesAllRows, isReadingBack: true }), () =>
      original.execute.call(intercepted),
    );
  };
  return call.write ? run(call.write.runner) : onRunner(call.scope.dataSource, builder.queryRunner, run);
}

/** The value that a piece of a statement stands for. SQL becomes a function, as TypeORM has it. */
export function valueOfSql(sql: string, parameters: ObjectLiteral): unknown {
  const name = /^:(orm_param_\d+)$/.exec(sql)?.[1];
  if (name !== undefined && name in parameters) return parameters[name] ?? null;
  return sql === 'NULL' ? null : (): string => sql;
}

/** The application has asked for columns back, as opposed to TypeORM fetching those that it generates. */
export function hasReturning({ expressionMap }: Builder): boolean {
  return ((expressionMap.returning as string | string[] | undefined)?.length ?? 0) > 0;
}
