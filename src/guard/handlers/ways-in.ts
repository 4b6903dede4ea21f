// A way in is a handler that a client can call with no other handler above it. Nest takes two kinds for ordinary field
// resolvers: those of a root type with a name of its own, and those of a federation entity with no reference resolver.
// Only the schema shows which these are.
import type { ModulesContainer } from '@nestjs/core';
import { methodOf } from '../../method-security/reflection/class-members.js';
import { resolverTypeOf } from '../../method-security/reflection/nest-metadata.js';
import { instanceOf, membersOf } from '../application-classes.js';
import type { Handler } from './handler.js';
import { propertyOf } from '../transports/transport.js';

export interface SchemaType {
  readonly name: string;
}

/** The part of graphql-js's schema that is read here. */
export interface Schema {
  getType(name: unknown): SchemaType | undefined;
  getPossibleTypes(type: SchemaType): readonly SchemaType[];
  getQueryType(): unknown;
  getMutationType(): unknown;
  getSubscriptionType(): unknown;
}

export function isRootType(schema: Schema, type: SchemaType): boolean {
  return [schema.getQueryType(), schema.getMutationType(), schema.getSubscriptionType()].includes(type);
}

/**
 * Whether the type is an entity with no reference resolver. Its fields then get a parent that the client has written.
 */
export function lacksReferenceResolver(schema: Schema, type: SchemaType): boolean {
  const entities = schema.getType('_Entity');
  return (
    entities !== undefined &&
    schema.getPossibleTypes(entities).includes(type) &&
    propertyOf(type, 'extensions', 'apollo', 'subgraph', 'resolveReference') === undefined
  );
}

/** An object type itself, or the implementations of an interface. */
export function objectTypesOf(schema: Schema, name: unknown): readonly SchemaType[] {
  const type = schema.getType(name);
  if (type === undefined) return [];
  return 'isTypeOf' in type ? [type] : schema.getPossibleTypes(type);
}

/** `GraphQLSchemaHost` is found by its name, since @nestjs/graphql is optional. It throws before `app.init()`. */
function schemasOf(modules: ModulesContainer): Schema[] {
  return [...membersOf(modules)].flatMap(({ node }) => {
    try {
      const host = node.name === 'GraphQLSchemaHost' ? instanceOf(node) : undefined;
      return (host as { schema?: Schema } | undefined)?.schema ?? [];
    } catch {
      return [];
    }
  });
}

/** Gives a function that marks a field resolver which the application's schemas show to be a way in. */
export function markingWaysIn(modules: ModulesContainer): (handler: Handler) => Handler {
  const schemas = schemasOf(modules);
  return (handler) => {
    // `__resolveType` is declared like a field resolver, but no client can ask for it.
    if (handler.method !== 'FIELD' || handler.paths.includes('__resolveType')) return handler;
    const { prototype, key } = handler;
    const name = resolverTypeOf(prototype, methodOf(prototype, key) as object);
    const isWayIn = schemas.some((schema) =>
      objectTypesOf(schema, name).some(
        (type) => isRootType(schema, type) || lacksReferenceResolver(schema, type),
      ),
    );
    return isWayIn ? { ...handler, isWayIn } : handler;
  };
}
