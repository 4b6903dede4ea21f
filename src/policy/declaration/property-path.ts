/** What a property leads to, behind a lazy relation's promise and a list. */
type Target<V> = V extends PromiseLike<infer Loaded> | readonly (infer Loaded)[] ? Target<Loaded> : V;

/** The names of an object's properties, without its methods. */
type PropertyName<T> = {
  [Name in keyof T]-?: unknown extends T[Name]
    ? Name
    : NonNullable<T[Name]> extends (...args: never[]) => unknown
      ? never
      : Name;
}[keyof T] &
  string;

/** The paths of at most one name more than `Depth` has elements. Entities may refer to each other in a circle. */
type Paths<T, Depth extends readonly unknown[]> = unknown extends T
  ? string
  : T extends Date | ArrayBufferView | string | number | bigint | boolean | null | undefined
    ? never
    : | PropertyName<T>
      | (Depth extends readonly [unknown, ...infer Rest]
          ? { [Name in PropertyName<T>]: `${Name}.${Paths<Target<T[Name]>, Rest>}` }[PropertyName<T>]
          : never);

/**
 * A path of `T`'s properties, such as `'project.members'`. The number of paths multiplies with each relation, so
 * one of four names or more is left to the check at start-up.
 */
export type PropertyPath<T> = Paths<T, [1, 1]> | `${string}.${string}.${string}.${string}`;

/** A property of `T`, or of an object that is embedded in it. Deeper ones are left to the check at start-up. */
export type FieldPath<T> = Paths<T, [1]> | `${string}.${string}.${string}`;
