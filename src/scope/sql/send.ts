import type { ObjectLiteral, QueryRunner } from 'typeorm';
import { andThen, rejecting } from '../../support/maybe-promise.js';
import type { ScopedCall } from '../scoped-call.js';
import { approve } from '../second-wall.js';
import type { QueryResult } from '../typeorm/internals.js';

/** Sends a statement that is scoped, and lets it through the second wall. */
export function send(runner: QueryRunner, sql: string, parameters: unknown[] = []): Promise<QueryResult> {
  approve(sql, parameters);
  return runner.query(sql, parameters, true);
}

/** Fills a template's placeholders for the call's caller, and sends it. */
export function sendTemplate(
  { binding }: ScopedCall,
  runner: QueryRunner,
  template: string,
  parameters: ObjectLiteral,
): Promise<QueryResult> {
  return rejecting(() =>
    andThen(binding.statement(template, parameters), ([sql, values]) => send(runner, sql, values)),
  );
}
