import type { EntityTarget, FindOptionsRelations, ObjectLiteral } from 'typeorm';
import { ruleDecorator, type SecurityDecorator } from '../../method-security/decorators/rule-decorator.js';

export interface VerifyOwnershipOptions<Entity extends ObjectLiteral = ObjectLiteral> {
  /** Default: `read` for GET, HEAD and GraphQL queries, `delete` for DELETE, else `update`. */
  readonly action?: string;
  /** A unique column that identifies the row in place of its key. */
  readonly by?: string;
  /** No id, no check. */
  readonly optional?: boolean;
  /** Relation → source of the parent's id. A row under another parent is answered with 404. */
  readonly belongsTo?: Readonly<Record<string, string>>;
  /** Loaded with the row for `@VerifiedEntity()`, by the same query. */
  readonly relations?: FindOptionsRelations<Entity> | readonly string[];
  readonly withDeleted?: boolean;
  readonly dataSource?: string;
}

/** Where the id is: `'id'`, `'body.items[].id'`, `'#dto.taskId'`, or key column → source for a composite key. */
export type IdSourceSpec = string | Readonly<Record<string, string>>;

export interface OwnershipCheck {
  readonly entity: EntityTarget<ObjectLiteral>;
  readonly source: IdSourceSpec;
  readonly options: VerifyOwnershipOptions;
}

/** The caller must be permitted, by the entity's policy, to act on the row or rows with this id. */
export function VerifyOwnership<Entity extends ObjectLiteral>(
  entity: EntityTarget<Entity>,
  source: IdSourceSpec = 'id',
  options: VerifyOwnershipOptions<NoInfer<Entity>> = {},
): SecurityDecorator {
  return ruleDecorator({ kind: 'VerifyOwnership', check: { entity, source, options } });
}
