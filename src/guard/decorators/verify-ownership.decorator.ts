import type { EntityTarget, FindOptionsRelations, ObjectLiteral } from 'typeorm';
import { ruleDecorator, type SecurityDecorator } from '../../method-security/decorators/rule-decorator.js';

/** The third argument of `@VerifyOwnership`. */
export interface VerifyOwnershipOptions<Entity extends ObjectLiteral = ObjectLiteral> {
  /**
   * The policy's rule to ask. The default is `read` for GET, HEAD and GraphQL queries and fields, `delete` for DELETE,
   * and else `update`.
   */
  readonly action?: string;
  /** A unique column that identifies the row in place of its key. */
  readonly by?: string;
  /** Skips the check when no id is sent, which otherwise gives 400. */
  readonly optional?: boolean;
  /**
   * For nested routes: maps a relation to where its id is, as in `{ project: 'projectId' }`. A row under another parent
   * gives 404.
   */
  readonly belongsTo?: Readonly<Record<string, string>>;
  /** The relations to load with the row for `@VerifiedEntity()`, by the same query. */
  readonly relations?: FindOptionsRelations<Entity> | readonly string[];
  /** Finds a soft-deleted row too, as a route that restores one must. */
  readonly withDeleted?: boolean;
  /** The name of the entity's data source. */
  readonly dataSource?: string;
}

/** Where the id is: `'id'`, `'body.items[].id'`, `'#dto.taskId'`, or key column → source for a composite key. */
export type IdSourceSpec = string | Readonly<Record<string, string>>;

export interface OwnershipCheck {
  readonly entity: EntityTarget<ObjectLiteral>;
  readonly source: IdSourceSpec;
  readonly options: VerifyOwnershipOptions;
}

/**
 * Lets the method run only if the entity's policy permits the caller to act on the row, or rows, with this id. `source`
 * says where the id is: `'id'`, `'body.items[].id'` or `'#dto.taskId'`. A malformed id gives 400, a missing row 404,
 * and someone else's row 403.
 */
export function VerifyOwnership<Entity extends ObjectLiteral>(
  entity: EntityTarget<Entity>,
  source: IdSourceSpec = 'id',
  options: VerifyOwnershipOptions<NoInfer<Entity>> = {},
): SecurityDecorator {
  return ruleDecorator({ kind: 'VerifyOwnership', check: { entity, source, options } });
}
