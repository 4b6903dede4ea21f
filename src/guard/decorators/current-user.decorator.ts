import { createParamDecorator, type PipeTransform, type Type } from '@nestjs/common';
import { currentUserOf } from '../current-user.js';

type Pipe = PipeTransform | Type<PipeTransform>;

const decorator = createParamDecorator(currentUserOf);

/**
 * Gives a handler the caller's principal, or a dotted path into it, as in `@CurrentUser('id')`. For an anonymous caller
 * the value is `undefined`.
 */
export function CurrentUser(path?: string, ...pipes: Pipe[]): ParameterDecorator {
  return decorator(path, ...pipes);
}
