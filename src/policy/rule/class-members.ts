import { propertyOfGetter } from '../../expression/values/methods.js';
import { memberNames as namesOnObject } from '../../expression/values/own-methods.js';
import { type Holder, memberOf } from '../schema/members.js';

function classOf({ metadata, prefix }: Holder): unknown {
  return prefix === '' ? metadata.target : metadata.findEmbeddedWithPropertyPath(prefix.slice(0, -1))?.type;
}

export function methodNames(holder: Holder): string[] {
  const type = classOf(holder);
  return typeof type === 'function' ? namesOnObject(type.prototype as object) : [];
}

/** What a loaded object has beside its columns and relations. */
export function unmappedNames(holder: Holder): string[] {
  const { metadata, prefix } = holder;
  const methods = methodNames(holder);
  const getters = methods.flatMap((name) => propertyOfGetter(name, 0) ?? []);
  if (prefix !== '') return [...methods, ...getters];
  const fields = Object.keys(metadata.create(undefined, { fromDeserializer: true }) as object);
  return [...methods, ...getters, ...fields, ...metadata.relationIds.map(({ propertyName }) => propertyName)];
}

/** A method, such as `delete()`, is no property. */
export function hasProperty(holder: Holder, name: string): boolean {
  if (memberOf(holder, name) !== undefined) return true;
  const type = classOf(holder);
  const member = typeof type === 'function' ? descriptorOn(type.prototype as object | null, name) : undefined;
  return typeof member?.value !== 'function' && unmappedNames(holder).includes(name);
}

function descriptorOn(prototype: object | null, name: string): PropertyDescriptor | undefined {
  if (prototype === null) return undefined;
  return (
    Object.getOwnPropertyDescriptor(prototype, name) ?? descriptorOn(Reflect.getPrototypeOf(prototype), name)
  );
}
