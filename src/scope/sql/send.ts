import type { ObjectLiteral, QueryRunner } from 'typeorm';
import type { ScopedCall } from '../scoped-call.js';
import { vouchFor } from '../second-wall.js';
import type { QueryResult } from '../typeorm/internals.js';

/** Sends a statement that scoping has passed. */
export function send(runner: QueryRunner, sql: string, parameters: unknown[] = []): Promise<QueryResult> {
  vouchFor(sql, parameters);
  return runner.query(sql, parameters, true);
}

export async function sendDraft(
  { binding }: ScopedCall,
  runner: QueryRunner,
  draft: string,
  parameters: ObjectLiteral,
): Promise<QueryResult> {
  return send(runner, ...(await binding.statement(draft, parameters)));
}
