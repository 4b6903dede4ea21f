import {
  Directive,
  Field,
  ID,
  ObjectType,
  Parent,
  ResolveField,
  ResolveReference,
  Resolver,
} from '@nestjs/graphql';
import { IgnoreOwnership, RolesAllowed, VerifiedEntity, VerifyOwnership } from 'nestjs-ownership';
import { serve } from './support/application.js';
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

describe.each([
  ['without', []],
  ['with', ['guards', 'interceptors', 'filters']],
])('a code-first subgraph, %s fieldResolverEnhancers,', (_with, fieldResolverEnhancers) => {
  let api;
  beforeAll(async () => {
    const graphql = {
      ...subgraph(),
      autoSchemaFile: { federation: 2 },
      buildSchemaOptions: { orphanedTypes: [Memo, Account, Report] },
      fieldResolverEnhancers,
    };
    api = await serve(queries, MemosResolver, { graphql, providers: [AccountsResolver, ReportsResolver] });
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

  it("applies the rules of an entity's fields", async () => {
    expect(await ask(bearer('alice'), 'Account', 'balance', 'a')).toEqual([[{ balance: null }], [403]]);
    expect(await ask(bearer('alice', { roles: ['BILLING'] }), 'Account', 'balance', 'a')).toEqual([
      [{ balance: 'balance of a' }],
      [],
    ]);
  });
});
