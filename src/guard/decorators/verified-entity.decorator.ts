import type { EntityTarget, ObjectLiteral } from 'typeorm';
import { declare } from '../../method-security/reflection/declarations.js';

/**
 * Gives a parameter the row, or rows, that `@VerifyOwnership` has checked, with no second query. Name the entity where
 * a method has several checks.
 */
export function VerifiedEntity(entity?: EntityTarget<ObjectLiteral>): ParameterDecorator {
  // The method's wrapper fills this in, not Nest, so the row is that of the id as it is after pipes.
  return (target, key, index) => {
    if (key !== undefined) declare(target, key, { kind: 'VerifiedEntity', index, entity });
  };
}
