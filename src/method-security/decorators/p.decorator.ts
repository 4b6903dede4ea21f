import { declare } from '../reflection/declarations.js';

/** Names an argument for rules, where the compiled method has lost its name or never had one. */
export function P(name: string): ParameterDecorator {
  return (target, key, index) => {
    if (key !== undefined) declare(target, key, { kind: 'P', index, name });
  };
}
