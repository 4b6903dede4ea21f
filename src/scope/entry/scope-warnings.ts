import type { EntityMetadata } from 'typeorm';
import { asTrusted } from '../../authentication/context/security-store.js';
import type { DataSourceScope } from '../data-source-scope.js';
import { protectedSourcesIn } from '../sql/named-tables.js';
import { columnsId } from '../foreign-keys.js';
import type { CallerPath } from '../writes/rules/policy-graph.js';
import type { Reference } from '../writes/rules/write-rules.js';

export type Warning = readonly [where: string, message: string];

const listed = (names: Iterable<string>): string => [...new Set(names)].join(', ');

function unprotectedIn(scope: DataSourceScope): EntityMetadata[] {
  return scope.dataSource.entityMetadatas.filter(
    (entity) => !entity.isClosureJunction && !scope.protects(entity),
  );
}

/**
 * Whether the path goes on to another row and reads more than its key, as `this.team.organization.leadId` does. Callers
 * can then point a team that nothing holds at an organization of their own, and become its lead afterwards.
 */
function leadsOn({ relations, linkedBy, column }: CallerPath, references: readonly Reference[]): boolean {
  const isLink = linkedBy.length > 0;
  const key = columnsId(isLink ? linkedBy : (relations[0]?.joinColumns ?? []));
  const endsInKey = column.isPrimary && relations.length === (isLink ? 0 : 1);
  return !endsInKey && references.some(({ columns, isHolder }) => !isHolder && columnsId(columns) === key);
}

/**
 * Warns of each entity with no policy in which another policy looks for the caller, as `this.team.members` does in
 * `Team`. Nothing says who may be put there.
 */
export function ungovernedPlaces(scope: DataSourceScope): Warning[] {
  const { writeRules } = scope;
  const readers = new Map<string, string[]>();
  for (const entity of unprotectedIn(scope)) {
    const { callerPaths, references } = writeRules.of(entity);
    for (const path of callerPaths) {
      const lister = references.find(
        ({ columns }) => columnsId(columns) === columnsId(path.listedBy),
      )?.target;
      const place = lister ?? entity;
      if (leadsOn(path, references) ? writeRules.isAlwaysGoverned(place) : writeRules.isGoverned(place))
        continue;
      for (const { name } of [place, entity].filter(({ isJunction }) => !isJunction))
        readers.set(name, [...(readers.get(name) ?? []), path.from.name]);
    }
  }
  return [...readers].map(([name, from]) => [
    name,
    `The policy of ${listed(from)} looks for the caller here, but ${name} has no policy to say who may be put there. ` +
      'Under a scope, callers may not put themselves there, but they can get round that, as by pointing it at a row ' +
      'that they change afterwards. Give it a policy with @Owned.',
  ]);
}

function viewSql({ expression }: EntityMetadata, { dataSource }: DataSourceScope): string {
  return typeof expression === 'function'
    ? asTrusted(() => expression(dataSource).getQuery())
    : (expression ?? '');
}

/**
 * Warns of entities and views that refer to a protected entity but have no policy, since every caller reads all their
 * rows.
 */
export function openNeighbours(scope: DataSourceScope): Warning[] {
  const neighbours = unprotectedIn(scope).flatMap((entity) => {
    if (entity.isJunction) return [];
    const targets = scope.writeRules
      .of(entity)
      .references.map(({ target }) => target)
      .filter((it) => scope.protects(it));
    const names = [...targets.map(({ name }) => name), ...protectedSourcesIn(viewSql(entity, scope), scope)];
    return names.length > 0 ? [`${entity.name} (${listed(names)})`] : [];
  });
  const message =
    `These refer to a protected entity but have no policy, so every caller reads all of their rows: ${listed(neighbours)}. ` +
    "Give each a policy with @Owned. To leave one open on purpose, make its rules 'permitAll'.";
  return neighbours.length > 0 ? [['Entities with no policy', message]] : [];
}

/** Warns of a virtual column that reads a protected table. It is the application's own SQL, which is not scoped. */
export function unscopedVirtualColumns(scope: DataSourceScope): Warning[] {
  return scope.dataSource.entityMetadatas.flatMap(({ name, columns }) =>
    columns.flatMap(({ query, propertyPath }): Warning[] => {
      const entities = query
        ? protectedSourcesIn(`(${asTrusted(() => query('entity'))}) FROM entity`, scope)
        : [];
      const message = `This virtual column reads ${listed(entities)} unscoped, so its value counts rows that the caller cannot see.`;
      return entities.length > 0 ? [[`${name}.${propertyPath}`, message]] : [];
    }),
  );
}
