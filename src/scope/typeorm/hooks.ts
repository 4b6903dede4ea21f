// These functions hook single objects of TypeORM's. Its classes stay as they are, since they serve other applications
// too. test/scope/typeorm-internals.test.ts pins what is assumed of them.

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

/**
 * Gives a function that inserts a prototype with `members` above an object's own. That prototype is made once for each
 * class, so this is cheap for objects that are made for each query. They must get no more properties, since V8 makes
 * a new layout for each property that is added after a change of prototype.
 */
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

/** Makes one method for each name, all with the same body, as members for `extension` or `withMembers`. */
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

/**
 * Gives an object that inherits from `original` and has `members` of its own. Inherited methods see those members, and
 * `original` does not change.
 */
export function withMembers<T extends object>(original: T, members: object): T {
  return Object.create(original, Object.getOwnPropertyDescriptors(members)) as T;
}

/**
 * Like `withMembers`, for an object that lives for one call. As a prototype it would give V8 a new layout each time,
 * and that slows TypeORM's code for the whole process.
 */
export function copyWith<T extends object>(original: T, members: object): T {
  return Object.assign(Object.create(Object.getPrototypeOf(original) as object) as T, original, members);
}

/**
 * Gives a proxy of `original` with some members replaced. Unlike with `withMembers`, the other methods run on the original,
 * inside `around`, so that they change its state.
 */
export function proxyWithMembers<T extends object>(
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

/** Calls a method by its name, on `self`. */
export function callMethod(holder: object, name: string, args: readonly unknown[], self = holder): unknown {
  return Reflect.apply(Reflect.get(holder, name) as () => unknown, self, args);
}
