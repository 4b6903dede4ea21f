import type { ModulesContainer } from '@nestjs/core';
import type { DataSource } from 'typeorm';
import { instanceOf, membersOf } from '../../guard/application-classes.js';

// TypeORM's own mark is used in place of `instanceof`, which fails where an application has two copies of the package.
export function isDataSource(value: unknown): value is DataSource {
  const mark: unknown = value && Object.getOwnPropertyDescriptor(value, '@instanceof')?.value;
  return mark === Symbol.for('DataSource');
}

/** @nestjs/typeorm provides the default data source under its class, and others as `<name>DataSource`. */
export function findDataSources(modules: ModulesContainer): Map<string, DataSource> {
  const found = new Map<string, DataSource>();
  for (const { node } of membersOf(modules)) {
    const instance = instanceOf(node);
    if (!isDataSource(instance)) continue;
    const { token } = node;
    if (typeof token === 'function') found.set('default', instance);
    else
      found.set(typeof token === 'string' ? token.replace(/(.)DataSource$/, '$1') : String(token), instance);
  }
  // An alias of a data source is not a second one.
  const names = [...found.keys()].sort(
    (first, second) => Number(second === 'default') - Number(first === 'default'),
  );
  return new Map(
    [...found].filter(([name, source]) => names.find((other) => found.get(other) === source) === name),
  );
}
