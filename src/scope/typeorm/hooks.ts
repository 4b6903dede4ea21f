// Ways to stand in front of TypeORM's objects one by one. Its classes serve other applications too, and stay as
// they are. test/scope/typeorm-internals.test.ts pins what is assumed of them.

export type Method = (this: never, ...args: never[]) => unknown;

/**
 * Wraps a method of one object, and whatever is later assigned in its place: typeorm-transactional replaces
 * `createQueryBuilder` with a function that would otherwise go round the wrapper without a sound.
 */
export function wrapMethod<Self extends object>(
  holder: Self,
  name: string,
  around: (self: Self, proceed: () => unknown, args: unknown[]) => unknown,
): void {
  const wrap = (inner: () => Method): Method =>
    function (this: Self, ...args: unknown[]) {
      return around(this, () => Reflect.apply(inner(), this, args), args);
    };
  const own = Object.hasOwn(holder, name) ? (Reflect.get(holder, name) as Method) : undefined;
  let wrapper = wrap(() => own ?? (Reflect.get(Reflect.getPrototypeOf(holder) ?? {}, name) as Method));
  Object.defineProperty(holder, name, {
    configurable: true,
    get: () => wrapper,
    set: (replacement: Method) => (wrapper = wrap(() => replacement)),
  });
}

/** Gives a function that puts `members` between an object and its prototype. It suits objects made for each query. */
export function extension<T extends object>(members: (base: T) => object): (instance: T) => T {
  const extended = new WeakMap<object, object>();
  return (instance) => {
    const base = Object.getPrototypeOf(instance) as T;
    let prototype = extended.get(base);
    if (prototype === undefined) {
      const descriptors = Object.getOwnPropertyDescriptors(members(base));
      for (const descriptor of Object.values(descriptors)) descriptor.enumerable = false;
      prototype = Object.create(base, descriptors) as object;
      extended.set(base, prototype).set(prototype, prototype);
    }
    return Object.setPrototypeOf(instance, prototype) as T;
  };
}

/** The same method for each name, as members for `extension` or `overlay`. */
export function methodsNamed<Self>(
  names: readonly string[],
  method: (self: Self, name: string, args: unknown[]) => unknown,
): Record<string, (this: Self, ...args: unknown[]) => unknown> {
  return Object.fromEntries(
    names.map((name) => [
      name,
      function (this: Self, ...args: unknown[]) {
        return method(this, name, args);
      },
    ]),
  );
}

/** `original` with some members replaced. Its methods see the replacements, and it is left as it was. */
export function overlay<T extends object>(original: T, members: object): T {
  return Object.create(original, Object.getOwnPropertyDescriptors(members)) as T;
}

/** Like `overlay`, for an object with state: its methods run on the original, by way of `around`. */
export function standIn<T extends object>(
  original: T,
  members: object,
  around: (proceed: () => unknown) => unknown = (proceed) => proceed(),
): T {
  return new Proxy(original, {
    get(target, name): unknown {
      if (Object.hasOwn(members, name)) return Reflect.get(members, name);
      const value: unknown = Reflect.get(target, name);
      if (typeof value !== 'function' || name === 'constructor') return value;
      return (...args: unknown[]) => around(() => Reflect.apply(value, target, args));
    },
  });
}

/** Calls a method by its name, with arguments that only pass through. */
export function callMethod(holder: object, name: string, args: readonly unknown[], self = holder): unknown {
  return Reflect.apply(Reflect.get(holder, name) as () => unknown, self, args);
}
