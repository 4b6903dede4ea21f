import { declare } from '../reflection/declarations.js';

/** Names an argument, so that rules can read it as `#name`. Use it where a minifier or destructuring hides the name. */
export function P(name: string): ParameterDecorator {
  return (target, key, index) => {
    if (key !== undefined) declare(target, key, { kind: 'P', index, name });
  };
}
