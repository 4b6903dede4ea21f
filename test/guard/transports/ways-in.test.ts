import { ApolloDriver } from '@nestjs/apollo';
import { Inject, UseGuards } from '@nestjs/common';
import { GraphQLModule, ResolveField, ResolveReference, Resolver } from '@nestjs/graphql';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { auditRoutes, IgnoreOwnership, Owned, OwnershipGuard, Public, Scoped } from 'nestjs-ownership';
import { Column, DataSource, Entity, PrimaryColumn } from 'typeorm';
import { startApplication, startupError } from '../../support/application.js';
import { bearer } from './support/assertions.js';
import { entities, subgraph } from './support/federation.js';
import { socketIo } from './support/gateways.js';
import { post } from './support/graphql.js';

const alice = bearer('alice');

let started;
afterEach(async () => {
  await started?.close();
  started = undefined;
});

async function ask(authorization, body) {
  const { data, errors = [] } = await post(started.url, authorization, body);
  return [data, errors.map(({ extensions }) => extensions.status)];
}
const undecided = () =>
  auditRoutes(started.app).flatMap(({ handler, status }) => (status === 'unannotated' ? [handler] : []));
const warned = () => started.logger.warnings.map((text) => text.split(':')[0]);

describe('a root type with a name of its own', () => {
  @Resolver('Root')
  class RootResolver {
    @ResolveField() total() {
      return 7;
    }
    @ResolveField() @IgnoreOwnership() count() {
      return 2;
    }
    @ResolveField() @Public() page() {
      return { root: {} };
    }
  }
  @Resolver('Page')
  class PagesResolver {
    @ResolveField() title() {
      return 'for all';
    }
  }
  const typeDefs = `schema { query: Root }
    type Root { total: Int, count: Int, page: Page }
    type Page { title: String, root: Root }`;
  const setup = (options = {}) => ({
    imports: [GraphQLModule.forRoot({ driver: ApolloDriver, typeDefs })],
    providers: [RootResolver, PagesResolver],
    options,
  });

  it('needs a caller also where a public field leads back to it', async () => {
    started = await startApplication(setup());
    const query = '{ page { title root { total } } }';
    const page = (total) => ({ page: { title: 'for all', root: { total } } });
    expect(await ask(undefined, { query })).toEqual([page(null), [401]]);
    expect(await ask(alice, { query })).toEqual([page(7), []]);
  });

  it('needs an annotation on each field, as Query does', async () => {
    started = await startApplication(setup({ unannotated: 'deny' }));
    expect([undecided(), warned()]).toEqual([['RootResolver.total'], ['RootResolver.total']]);
    expect(await ask(alice, { query: '{ total count page { title } }' })).toEqual([
      { total: null, count: 2, page: { title: 'for all' } },
      [403],
    ]);
    const { problems } = await startupError(setup({ unannotated: 'fail' }));
    expect(problems.map(({ where }) => where)).toEqual(['RootResolver.total']);
  });

  it('is warned of where no guard covers it', async () => {
    started = await startApplication(setup({ globalGuard: false }));
    expect(started.logger.warnings).toContainEqual(
      expect.stringMatching(/^RootResolver.count: No OwnershipGuard/),
    );
    expect(warned()).not.toContain('PagesResolver.title');
  });
});

describe('an entity of a subgraph', () => {
  @Resolver('Media')
  class MediaResolver {
    @ResolveField() __resolveType() {
      return 'Film';
    }
    @ResolveReference() @IgnoreOwnership() find({ id }) {
      return { id };
    }
  }
  @Resolver('Film')
  class FilmsResolver {
    @ResolveField() budget() {
      return 9;
    }
  }
  @Resolver('Poster')
  class PostersResolver {
    @ResolveReference() @Public() find({ id }) {
      return { id, film: { id } };
    }
    @ResolveField() title() {
      return 'for all';
    }
  }
  @Resolver('Invoice')
  @UseGuards(OwnershipGuard)
  class InvoicesResolver {
    @ResolveReference() @IgnoreOwnership() find({ id }) {
      return { id };
    }
  }
  const typeDefs = `extend schema @link(url: "https://specs.apollo.dev/federation/v2.3", import: ["@key"])
    interface Node { id: ID }
    type Query implements Node { id: ID }
    interface Media @key(fields: "id") { id: ID }
    type Film implements Media @key(fields: "id") { id: ID, budget: Int }
    type Poster implements Node @key(fields: "id") { id: ID, title: String, film: Film, others: [Poster]! }
    type Invoice @key(fields: "id") { id: ID }`;
  const start = async (options = {}, graphql = {}) =>
    (started = await startApplication({
      imports: [GraphQLModule.forRoot({ ...subgraph(), typeDefs, ...graphql })],
      providers: [MediaResolver, FilmsResolver, PostersResolver, InvoicesResolver],
      options,
    }));
  const references = (fields, ...types) =>
    entities(
      fields,
      types.map((__typename) => ({ __typename, id: '1' })),
    );

  it('with no reference resolver is not opened by a refused reference to its interface', async () => {
    await start();
    const body = references('... on Film { budget }', 'Media', 'Film');
    expect(await ask(undefined, body)).toEqual([{ _entities: [null, { budget: null }] }, [401, 401]]);
    expect(await ask(alice, body)).toEqual([{ _entities: [{ budget: 9 }, { budget: 9 }] }, []]);
  });

  it('needs a caller where a fragment on another type has the alias of _entities', async () => {
    await start();
    const query = `{ ... on Node { ... on Poster { x: others { id } } }
      ... { ... { ... { x: _entities(representations: [{ __typename: "Film", id: "1" }]) { ... on Film { budget } } } } } }`;
    expect(await ask(undefined, { query })).toEqual([{ x: [{ budget: null }] }, [401]]);
    expect(await ask(alice, { query })).toEqual([{ x: [{ budget: 9 }] }, []]);
  });

  it('with no reference resolver needs an annotation on each field, unless a resolver above leads to it', async () => {
    await start({ unannotated: 'deny' });
    expect([undecided(), warned()]).toEqual([['FilmsResolver.budget'], ['FilmsResolver.budget']]);
    const fields = '... on Film { budget } ... on Poster { title film { budget } }';
    expect(await ask(alice, references(fields, 'Film', 'Poster'))).toEqual([
      { _entities: [{ budget: null }, { title: 'for all', film: { budget: 9 } }] },
      [403],
    ]);
  });

  it('is served beside a refused reference, where Nest runs interceptors but no guards', async () => {
    await start({}, { fieldResolverEnhancers: ['interceptors'] });
    expect(await ask(undefined, references('... on Poster { title }', 'Invoice', 'Poster'))).toEqual([
      { _entities: [null, { title: 'for all' }] },
      [401],
    ]);
  });
});

describe("an interface's reference resolver", () => {
  @Entity()
  @Owned({ owner: 'ownerId' })
  class Review {
    @PrimaryColumn('int') id;
    @Column('varchar') ownerId;
  }

  @Resolver('Media')
  class MediaResolver {
    @ResolveField() __resolveType({ kind }) {
      return kind;
    }
    @ResolveReference() @Public() @Scoped() find({ id }) {
      return { id, kind: id };
    }
  }

  @Resolver('Film')
  class FilmsResolver {
    constructor(@Inject(DataSource) private readonly dataSource: DataSource) {}
    @ResolveReference() @IgnoreOwnership() find({ id }) {
      return { id };
    }
    @ResolveField() reviews() {
      return this.dataSource.manager.count(Review);
    }
  }

  @Resolver('Song')
  class SongsResolver {
    @ResolveField() budget() {
      return 9;
    }
  }

  const typeDefs = `extend schema @link(url: "https://specs.apollo.dev/federation/v2.3", import: ["@key"])
    interface Media @key(fields: "id") { id: ID }
    type Film implements Media @key(fields: "id") { id: ID, reviews: Int }
    type Song implements Media @key(fields: "id") { id: ID, budget: Int }`;

  beforeEach(async () => {
    started = await startApplication({
      entities: [Review],
      imports: [GraphQLModule.forRoot({ ...subgraph(), typeDefs })],
      providers: [MediaResolver, FilmsResolver, SongsResolver],
    });
    const reviews = ['alice', 'bob'].map((ownerId, id) => ({ id, ownerId }));
    await started.app.get(DataSource).manager.insert(Review, reviews);
  });

  const besideMedia = (type, fields) =>
    entities(
      `... on ${type} { ${fields} }`,
      ['Media', type].map((__typename) => ({ __typename, id: type })),
    );

  it("keeps its fields scoped beside a reference that an implementation's resolver serves", async () => {
    const [{ _entities }] = await ask(alice, besideMedia('Film', 'reviews'));
    expect(_entities[0]).toEqual({ reviews: 1 });
  });

  it('does not, by being public, open an object that the client has written', async () => {
    const body = besideMedia('Song', 'budget');
    expect(await ask(undefined, body)).toEqual([{ _entities: [{ budget: 9 }, { budget: null }] }, [401]]);
    expect(await ask(alice, body)).toEqual([{ _entities: [{ budget: 9 }, { budget: 9 }] }, []]);
  });
});

it("needs a caller for a gateway's handler that is a field resolver too", async () => {
  @WebSocketGateway()
  @Resolver('Page')
  class Pages {
    @SubscribeMessage('title') @ResolveField() title() {
      return { event: 'answer', data: 'for callers' };
    }
  }
  started = await startApplication({ providers: [Pages] });
  for (const [authorization, status] of [
    [undefined, 401],
    [alice, 200],
  ]) {
    const client = await socketIo.connect(started, authorization, {});
    const reply = await client.open('title', {}).next();
    client.close();
    expect(reply.status).toBe(status);
  }
});
