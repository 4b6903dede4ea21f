import { configError } from '../../support/config-error.js';
import { memberName, methodKeysOf, methodOf } from '../reflection/class-members.js';
import { type Declaration, declare, type MemberKey, type Method } from '../reflection/declarations.js';
import { ensureWrapped, installWrapper } from '../calls/method-wrapper.js';
import { isLifecycleHook, metadataOf } from '../reflection/nest-metadata.js';

/** A decorator that can stand on a class, a method or a property. */
export type SecurityDecorator = (target: object, key?: MemberKey, descriptor?: PropertyDescriptor) => void;

function prototypeOf(target: object): object {
  return (target as { prototype: object }).prototype;
}

/** Makes a decorator that records its declaration, and wraps no method. */
export function flagDecorator(declaration: Declaration): SecurityDecorator {
  return (target, key) => declare(key === undefined ? prototypeOf(target) : target, key, declaration);
}

/** A decorator that records a rule and wraps every method that the rule may cover. */
export function ruleDecorator(declaration: Declaration): SecurityDecorator {
  return (target, key, descriptor) => {
    flagDecorator(declaration)(target, key);
    if (key === undefined) {
      const prototype = prototypeOf(target);
      const coversHooks = declaration.kind === 'RunAsSystem';
      for (const name of methodKeysOf(prototype))
        if (coversHooks || !isLifecycleHook(prototype, name)) ensureWrapped(prototype, name);
    } else if (typeof descriptor?.value === 'function') {
      // The descriptor is changed in place, because Nest's applyDecorators ignores what a decorator returns.
      descriptor.value = installWrapper(target, key, descriptor.value as Method);
    } else if (methodOf(target, key) !== undefined) {
      if (descriptor?.get !== undefined) {
        const message = `@${declaration.kind} stands above a decorator that turns the method into a getter.\nMove it below that one.`;
        throw configError(memberName(target, key), message);
      }
      ensureWrapped(target, key);
    } else if (metadataOf<{ name?: string }>('design:type', target, key)?.name === 'Function') {
      throw configError(
        memberName(target, key),
        `@${declaration.kind} cannot guard a function in a property.\nMake it a method.`,
      );
    }
  };
}
