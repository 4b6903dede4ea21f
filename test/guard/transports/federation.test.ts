import { ApolloDriver } from '@nestjs/apollo';
import { UseGuards } from '@nestjs/common';
import {
  Directive,
  Field,
  GraphQLModule,
  ID,
  ObjectType,
  Parent,
  Query,
  ResolveField,
  ResolveReference,
  Resolver,
} from '@nestjs/graphql';
import {
  IgnoreOwnership,
  OwnershipGuard,
  Public,
  RolesAllowed,
  VerifiedEntity,
  VerifyOwnership,
} from 'nestjs-ownership';
import { startApplication } from '../../support/application.js';
import { serve, serveForOneTest } from './support/application.js';
import { bearer, describeTransport } from './support/assertions.js';
import { entities, referenceResolvers, subgraph } from './support/federation.js';
import { post, queries } from './support/graphql.js';
import { Note } from './support/notes.js';

describeTransport(referenceResolvers);

@ObjectType()
@Directive('@key(fields: "id")')
class Memo {
  @Field(() => ID) id: number;
  @Field() text: string;
}

@Resolver(() => Memo)
class MemosResolver {
  @ResolveReference()
  @VerifyOwnership(Note, 'parent.id', { action: 'read' })
  find(@VerifiedEntity() note: Note) {
    return note;
  }
}

@ObjectType()
@Directive('@key(fields: "id")')
class Account {
  @Field(() => ID) id: string;
  @Field() label: string;
}

@Resolver(() => Account)
class AccountsResolver {
  @ResolveReference()
  @IgnoreOwnership()
  find(reference, context, info) {
    return { id: reference.id, label: `${reference.id} by ${context.req.method} ${info.fieldName}` };
  }

  @ResolveField(() => String, { nullable: true })
  @RolesAllowed('BILLING')
  balance(@Parent() account) {
    return `balance of ${account.id}`;
  }
}

@ObjectType()
@Directive('@key(fields: "id")')
class Report {
  @Field(() => ID) id: string;
}

@Resolver(() => Report)
class ReportsResolver {
  @ResolveReference()
  @RolesAllowed('USER')
  find(reference) {
    return { id: reference.id };
  }
}

@ObjectType()
@Directive('@key(fields: "id")')
class Author {
  @Field(() => ID) id: string;
}

/** Another subgraph owns the type, so this one has no reference resolver for it. */
@Resolver(() => Author)
class AuthorsResolver {
  @Query(() => Author)
  @Public()
  featured() {
    return { id: 'a' };
  }

  @ResolveField(() => String, { nullable: true })
  drafts(@Parent() author) {
    return `drafts of ${author.id}`;
  }

  @ResolveField(() => String, { nullable: true })
  @Public()
  biography(@Parent() author) {
    return `life of ${author.id}`;
  }
}

@ObjectType()
@Directive('@key(fields: "id")')
class Poster {
  @Field(() => ID) id: string;
}

@Resolver(() => Poster)
class PostersResolver {
  @ResolveReference()
  @Public()
  find(reference) {
    return reference;
  }

  @ResolveField(() => String)
  title() {
    return 'for all';
  }
}

describe.each([
  ['without', []],
  ['with', ['guards', 'interceptors', 'filters']],
])('a code-first subgraph, %s fieldResolverEnhancers,', (_with, fieldResolverEnhancers) => {
  let api;
  beforeAll(async () => {
    const graphql = {
      ...subgraph(),
      autoSchemaFile: { federation: 2 },
      buildSchemaOptions: { orphanedTypes: [Memo, Account, Report, Poster] },
      fieldResolverEnhancers,
    };
    api = await serve(queries, MemosResolver, {
      graphql,
      providers: [AccountsResolver, ReportsResolver, AuthorsResolver, PostersResolver],
    });
  });
  afterAll(() => api.close());

  async function ask(authorization, type, fields, ...ids) {
    const representations = ids.map((id) => ({ __typename: type, id }));
    const { data, errors = [] } = await post(
      api.url,
      authorization,
      entities(`... on ${type} { ${fields} }`, representations),
    );
    return [data._entities, errors.map(({ extensions }) => extensions.status).sort()];
  }

  it('needs a caller for a reference resolver with no decorated parameter, which gets its usual arguments', async () => {
    expect(await ask(undefined, 'Account', 'label', 'a')).toEqual([[null], [401]]);
    expect(await ask('Bearer rubbish', 'Account', 'label', 'a')).toEqual([[null], [401]]);
    expect(await ask(bearer('alice'), 'Account', 'label', 'a')).toEqual([
      [{ label: 'a by POST _entities' }],
      [],
    ]);
  });

  it('applies a role rule to such a resolver, for each reference', async () => {
    expect(await ask(bearer('alice'), 'Report', 'id', 'a', 'b')).toEqual([
      [null, null],
      [403, 403],
    ]);
    expect(await ask(bearer('alice', { roles: ['USER'] }), 'Report', 'id', 'a', 'b')).toEqual([
      [{ id: 'a' }, { id: 'b' }],
      [],
    ]);
  });

  it('judges each reference by its own row, with one query for all', async () => {
    let answer;
    const statements = await api.queries.during(
      async () => (answer = await ask(bearer('alice'), 'Memo', 'text', '1', '10', '2', '99')),
    );
    expect(answer).toEqual([
      [{ text: 'first of alice' }, null, { text: 'second of alice' }, null],
      [403, 404],
    ]);
    expect(statements).toHaveLength(1);
    expect(await ask(bearer('bob'), 'Memo', 'text', '1', '10')).toEqual([
      [null, { text: 'only of bob' }],
      [403],
    ]);
  });

  it('needs a caller for the fields of an entity with no reference resolver', async () => {
    expect(await ask(undefined, 'Author', 'drafts biography', 'a')).toEqual([
      [{ drafts: null, biography: 'life of a' }],
      [401],
    ]);
    expect(await ask(bearer('alice'), 'Author', 'drafts', 'a')).toEqual([[{ drafts: 'drafts of a' }], []]);
  });

  it('knows _entities under another name, in a fragment, and beside a public reference', async () => {
    const query = `{ ...F } fragment F on Query { ... {
      featured: _entities(representations: [{ __typename: "Poster", id: "p" }, { __typename: "Author", id: "a" }]) {
        ... on Poster { title } ... on Author { drafts }
      } } }`;
    expect((await post(api.url, undefined, { query })).data).toEqual({
      featured: [{ title: 'for all' }, { drafts: null }],
    });
    expect((await post(api.url, undefined, { query: '{ _entities: featured { drafts } }' })).data).toEqual({
      _entities: { drafts: 'drafts of a' },
    });
  });

  it("applies the rules of an entity's fields", async () => {
    expect(await ask(bearer('alice'), 'Account', 'balance', 'a')).toEqual([[{ balance: null }], [403]]);
    expect(await ask(bearer('alice', { roles: ['BILLING'] }), 'Account', 'balance', 'a')).toEqual([
      [{ balance: 'balance of a' }],
      [],
    ]);
  });
});

describe('a way in that Nest takes for a field', () => {
  const serve = serveForOneTest();

  it('is covered by an OwnershipGuard that Nest would leave out', async () => {
    @Resolver('Invoice')
    @UseGuards(OwnershipGuard)
    class InvoicesResolver {
      @ResolveReference()
      @IgnoreOwnership()
      find({ id }) {
        return { id };
      }
    }
    const api = await serve(referenceResolvers, InvoicesResolver, {
      options: { globalGuard: false },
      typeDefs: 'type Invoice @key(fields: "id") { id: ID }',
    });
    const body = entities('... on Invoice { id }', [{ __typename: 'Invoice', id: '1' }]);
    expect((await post(api.url, undefined, body)).data._entities).toEqual([null]);
    expect((await post(api.url, bearer('alice'), body)).data._entities).toEqual([{ id: '1' }]);
  });

  it('needs a caller on a root type that has a name of its own', async () => {
    @Resolver('Root')
    class RootResolver {
      @ResolveField()
      total() {
        return 7;
      }
    }
    const typeDefs = 'schema { query: Root } type Root { total: Int }';
    const { url, close } = await startApplication({
      imports: [GraphQLModule.forRoot({ driver: ApolloDriver, typeDefs })],
      providers: [RootResolver],
    });
    try {
      expect((await post(url, undefined, { query: '{ total }' })).data).toEqual({ total: null });
      expect((await post(url, bearer('alice'), { query: '{ total }' })).data).toEqual({ total: 7 });
    } finally {
      await close();
    }
  });

  it("is not opened by the public reference resolver of another type's interface", async () => {
    @Resolver('Media')
    class MediaResolver {
      @ResolveReference() @Public() find({ id }) {
        return { id, kind: 'Film' };
      }
      @ResolveField() __resolveType({ kind }) {
        return kind;
      }
    }
    @Resolver('Film')
    class FilmsResolver {
      @ResolveField() title() {
        return 'for all';
      }
    }
    @Resolver('Author')
    class DraftsResolver {
      @ResolveField() drafts() {
        return 'drafts';
      }
    }
    const api = await serve(referenceResolvers, MediaResolver, {
      providers: [FilmsResolver, DraftsResolver],
      typeDefs: `extend schema @link(url: "https://specs.apollo.dev/federation/v2.3", import: ["@key"])
        interface Media @key(fields: "id") { id: ID }
        type Film implements Media @key(fields: "id") { id: ID, title: String }
        type Author @key(fields: "id") { id: ID, drafts: String }`,
    });
    const representations = ['Media', 'Author'].map((__typename) => ({ __typename, id: '1' }));
    const body = entities('... on Film { title } ... on Author { drafts }', representations);
    expect((await post(api.url, undefined, body)).data._entities).toEqual([
      { title: 'for all' },
      { drafts: null },
    ]);
  });
});
