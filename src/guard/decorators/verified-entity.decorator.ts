import type { EntityTarget, ObjectLiteral } from 'typeorm';
import { declare } from '../../method-security/reflection/declarations.js';

/** The row or rows that `@VerifyOwnership` checked. Name the entity where a method has several checks. */
export function VerifiedEntity(entity?: EntityTarget<ObjectLiteral>): ParameterDecorator {
  // The wrapper fills this in, not Nest, so it is the row of the id that was checked last, after pipes.
  return (target, key, index) => {
    if (key !== undefined) declare(target, key, { kind: 'VerifiedEntity', index, entity });
  };
}
