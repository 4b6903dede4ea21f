import { ApolloServerPluginInlineTraceDisabled } from '@apollo/server/plugin/disabled';
import { ApolloFederationDriver } from '@nestjs/apollo';
import { applyDecorators, createParamDecorator, Injectable } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { GraphQLModule, ResolveReference, Resolver } from '@nestjs/graphql';
import { post, queries, toReply } from './graphql.js';

export const entities = (fields, representations) => ({
  query: `query ($representations: [_Any!]!) { _entities(representations: $representations) { ${fields} } }`,
  variables: { representations },
});

export const subgraph = () => ({
  driver: ApolloFederationDriver,
  plugins: [ApolloServerPluginInlineTraceDisabled()],
});

const ReferenceId = createParamDecorator((_data, context) => context.getArgByIndex(0).id);

const HANDLERS = [
  'note',
  'open',
  'undecorated',
  'admin',
  'profile',
  'refereed',
  'viaService',
  'mine',
  'watch',
  'watchMine',
];

/** Each handler is the reference resolver of an entity of its own name. */
export const referenceResolvers = {
  ...queries,
  name: "a federation subgraph's reference resolvers",
  Handlers: (scope) => applyDecorators(Resolver(), Injectable({ scope })),
  Handler: (name) => applyDecorators(ResolveReference(), Resolver(name)),
  Id: ReferenceId,
  answer: (value) => ({ value }),
  moduleParts: (handlers, { providers = [], typeDefs = undefined }) => ({
    imports: [
      GraphQLModule.forRoot({
        ...subgraph(),
        typeDefs:
          typeDefs ??
          HANDLERS.map((name) => `type ${name} @key(fields: "id") { id: ID, value: String }`).join('\n'),
        // Nest runs the application's own guard for a reference resolver only when it is told to.
        fieldResolverEnhancers: providers.some(({ provide }) => provide === APP_GUARD)
          ? ['guards', 'interceptors']
          : [],
      }),
    ],
    providers: [handlers],
  }),
  sessionOf(context) {
    const { req } = context.getArgByIndex(1);
    return [req, req.headers.authorization];
  },
  connect: ({ url }, authorization, forged) => ({
    open(name, { id }) {
      const body = entities(`... on ${name} { value }`, [{ ...forged, __typename: name, id }]);
      return { next: async () => toReply(await post(url, authorization, { ...forged, ...body })) };
    },
  }),
};
