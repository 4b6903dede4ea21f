import type { MemberKey, Method } from './declarations.js';

/** The prototype and its ancestors, nearest first, without the built-in `Object` and `Function` prototypes. */
export function chainOf(prototype: object): object[] {
  const chain: object[] = [];
  for (let link: object | null = prototype; link !== null; link = Reflect.getPrototypeOf(link)) {
    const isRoot = Reflect.getPrototypeOf(link) === null || (typeof link === 'function' && link.name === '');
    if (!isRoot || link === prototype) chain.push(link);
  }
  return chain;
}

/** The nearest prototype that has `key` as its own. */
export function definerOf(prototype: object, key: MemberKey): object | undefined {
  let link: object | null = prototype;
  while (link !== null && !Object.hasOwn(link, key)) link = Reflect.getPrototypeOf(link);
  return link ?? undefined;
}

export function descriptorOf(prototype: object, key: MemberKey): PropertyDescriptor | undefined {
  const definer = definerOf(prototype, key);
  return definer && Object.getOwnPropertyDescriptor(definer, key);
}

/** The method of that name, found without running a getter. */
export function methodOf(prototype: object, key: MemberKey): Method | undefined {
  const value: unknown = descriptorOf(prototype, key)?.value;
  return typeof value === 'function' ? (value as Method) : undefined;
}

/** The names of a prototype's methods and accessors, inherited ones too. */
export function memberKeysOf(prototype: object): MemberKey[] {
  const keys = new Set<MemberKey>();
  for (const link of chainOf(prototype)) for (const key of Reflect.ownKeys(link)) keys.add(key);
  keys.delete('constructor');
  return [...keys];
}

export function methodKeysOf(prototype: object): MemberKey[] {
  return memberKeysOf(prototype).filter((key) => methodOf(prototype, key) !== undefined);
}

export function classOf(holder: object): object & { readonly name: string } {
  return typeof holder === 'function' ? holder : holder.constructor;
}

/** `Class.method`, as messages name it. */
export function memberName(holder: object, key: MemberKey): string {
  return `${classOf(holder).name}.${String(key)}`;
}
