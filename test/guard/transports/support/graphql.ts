import { on } from 'node:events';
import { ApolloDriver } from '@nestjs/apollo';
import { applyDecorators, Injectable } from '@nestjs/common';
import {
  Args,
  Field,
  GraphQLModule,
  Mutation,
  ObjectType,
  Query,
  ResolveField,
  Resolver,
  Subscription,
} from '@nestjs/graphql';
import { createClient } from 'graphql-ws';
import { Public } from 'nestjs-ownership';
import { WebSocket } from 'ws';
import { Inbox, listenOverHttp } from './application.js';

export function toReply({ data, errors }) {
  if (errors) return { status: errors[0].extensions?.status ?? 500, raw: errors };
  let value = data;
  while (typeof value === 'object' && value !== null) [value] = Object.values(value);
  return { status: 200, value, raw: data };
}

export async function post(url, authorization, body) {
  const headers = { 'content-type': 'application/json', ...(authorization && { authorization }) };
  return (await fetch(`${url}/graphql`, { method: 'POST', headers, body: JSON.stringify(body) })).json();
}

function overHttp({ url }, authorization, forged) {
  return {
    send(query) {
      const body = { ...forged, query, variables: forged, extensions: forged };
      return { next: async () => toReply(await post(url, authorization, body)) };
    },
  };
}

export function socketClient(url, connectionParams, webSocketImpl: unknown = WebSocket) {
  const address = `${url.replace('http', 'ws')}/graphql`;
  return createClient({
    url: address,
    webSocketImpl,
    connectionParams,
    lazy: false,
    retryAttempts: 0,
    onNonLazyError() {},
  });
}

function overSocket({ url }, authorization, forged) {
  const client = socketClient(url, { ...forged, authorization });
  return {
    send(query) {
      const inbox = new Inbox();
      client.subscribe(
        { query, variables: forged, extensions: forged },
        {
          next: (result) => inbox.put(toReply(result as never)),
          error: (errors) => inbox.put(toReply({ errors: [errors].flat() } as never)),
          complete() {},
        },
      );
      return inbox;
    },
    close: async () => Promise.resolve(client.dispose()).catch(() => {}),
  };
}

@ObjectType()
class Desk {
  @Field(() => String, { nullable: true }) label: string;
}

@Resolver()
class DeskResolver {
  @Query(() => Desk)
  @Public()
  desk() {
    return {};
  }
}

const CODES = { 401: 'UNAUTHENTICATED', 403: 'FORBIDDEN' };
const text = () => String;

const graphql = (name, { document, client = overHttp, settings = {}, ...rest }: Record<string, any>) => ({
  name,
  Handlers: (scope) => applyDecorators(Resolver(), Injectable({ scope })),
  Id: () => Args('id', { type: text }),
  moduleParts: (handlers, setup) => ({
    imports: [
      GraphQLModule.forRoot({
        driver: ApolloDriver,
        subscriptions: { 'graphql-ws': { connectionInitWaitTimeout: 0 } },
        ...('typeDefs' in settings ? {} : { autoSchemaFile: true }),
        ...settings,
        ...setup.graphql,
      }),
    ],
    providers: [handlers, DeskResolver],
  }),
  listen: listenOverHttp,
  sessionOf(context) {
    const { req } = context.getArgByIndex(2);
    return [req, (req.connectionParams ?? req.headers).authorization];
  },
  connect(...args) {
    const { send, close } = client(...args);
    return { open: (field, { id }) => send(document(id ? `${field}(id: "${id}")` : field)), close };
  },
  denial: (status, message) => [
    expect.objectContaining({
      message,
      extensions: expect.objectContaining({ code: CODES[status], status }),
    }),
  ],
  ...rest,
});

const asQuery = { Handler: (name) => Query(text, { name }), document: (field) => `{ ${field} }` };

export const queries = graphql('GraphQL queries', asQuery);
export const socketQueries = graphql('GraphQL queries over graphql-ws', { ...asQuery, client: overSocket });

export const mutations = graphql('GraphQL mutations', {
  Handler: (name) => Mutation(text, { name }),
  document: (field) => `mutation { ${field} }`,
});

const fields = (name, settings) =>
  graphql(name, {
    Handlers: (scope) =>
      applyDecorators(
        Resolver(() => Desk),
        Injectable({ scope }),
      ),
    Handler: (field) => ResolveField(field, text),
    document: (field) => `{ desk { ${field} } }`,
    settings,
    // Its root field decides who gets as far as a field with no rule.
    isEntryPoint: false,
  });

export const fieldResolvers = fields('GraphQL field resolvers', {});
export const enhancedFieldResolvers = fields('GraphQL field resolvers with fieldResolverEnhancers', {
  fieldResolverEnhancers: ['guards', 'interceptors', 'filters'],
});

// Nest's subscriptions have no request scope.
const asSubscription = {
  client: overSocket,
  document: (field) => `subscription { ${field} }`,
  answer: async function* (value) {
    yield [value];
  },
  async *stream(feed, load = (news) => news) {
    for await (const [news] of on(feed, 'news')) yield [await load(news)];
  },
  hasRequestScope: false,
  isSubscription: true,
};
const resolve = ([value]) => value;

export const subscriptions = graphql('GraphQL subscriptions', {
  ...asSubscription,
  Handler: (name) => Subscription(text, { name, resolve }),
});

const schemaWith = (type) => `
  type Query { desk: Desk }
  type Desk { label: String }
  ${type === 'Subscription' ? '' : 'extend'} type ${type} {
    note(id: ID!): String, open: String, undecorated: String, admin: String, profile(id: ID!): String
    refereed: String, viaService(id: ID!): String, mine: String, watchMine: String, watch(id: ID!): String
  }`;

export const schemaFirstQueries = graphql('schema-first GraphQL queries', {
  ...asQuery,
  Handler: (name) => Query(name),
  settings: { typeDefs: schemaWith('Query') },
});

export const schemaFirstFields = {
  ...fields('schema-first GraphQL field resolvers', { typeDefs: schemaWith('Desk') }),
  Handlers: (scope) => applyDecorators(Resolver('Desk'), Injectable({ scope })),
  Handler: (name) => ResolveField(name),
};

export const schemaFirstSubscriptions = graphql('schema-first GraphQL subscriptions with a filter', {
  ...asSubscription,
  Handler: (name) => Subscription(name, { resolve, filter: () => true }),
  settings: { typeDefs: schemaWith('Subscription') },
});
