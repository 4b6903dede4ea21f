import { Column, Entity, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { DataSources } from '../../src/policy/schema/data-sources.js';
import { Owned } from '../../src/policy/declaration/owned.decorator.js';
import { openPolicies } from './open-policies.js';

function documentWith(options, name) {
  @Entity(name)
  @Owned(options)
  class Document {
    @PrimaryColumn('int') id: number;
    @Column('int') authorId: number;
    @Column('boolean') locked: boolean;
    @Column('simple-json') settings: object;
    @ManyToOne(() => Document, (document) => document.children) parent: any;
    @OneToMany(() => Document, (document) => document.parent) children: any;
  }
  return Document;
}

const rule = (read) => ({ owner: 'authorId', rules: { read } });
const mistakes: [unknown, RegExp][] = [
  [{ owner: 'autorId' }, /owner 'autorId' is not a path.*Did you mean authorId\?/],
  [{ tenant: 'parnt.authorId' }, /tenant 'parnt.authorId'.*Did you mean parent\?/],
  [{ owner: 'authorId.id' }, /goes on after the column authorId/],
  [{ owner: 'settings' }, /cannot identify a row or a caller/],
  [{ owner: [] }, /not empty/],
  [{ owner: 'authorId', tenant: undefined }, /tenant must be a property path/],
  [{ owner: 'authorId', rule: {} }, /no option 'rule'\. Did you mean rules\?/],
  [{}, /names no owner, tenant or rule/],
  ['authorId', /takes an object/],
  [{ owner: 'authorId', rules: { Update: 'denyAll' } }, /lower case/],
  [{ tenant: 'authorId', rules: { update: 'isOwner()' } }, /has no owner/],
  [rule(undefined), /read rule must be an expression/],
  [rule('!this.lockd'), /reads lockd[^]*\n +\^{5} Did you mean locked\?/],
  [rule('this.parent?.parent.isLockd()'), /Did you mean locked\?/],
  [rule('this.children.?[lockd].empty'), /Did you mean locked\?/],
  [rule('this.children.authorId == 1'), /on a list of Document/],
  [rule('this.unlock()'), /has no such method/],
  [rule('isOwnr()'), /Did you mean isOwner\?/],
  [rule('isOwner(1)'), /takes none/],
  [rule('#id == 1'), /no such variable/],
  [rule('isOwner() and'), /^Document: the read rule /],
];
const documents = mistakes.map(([options], index) => documentWith(options, `document${index}`));

@Owned({ tenant: 'company', rules: { delete: 'denyAll' } })
abstract class TenantRow {
  @PrimaryColumn('int') id: number;
  @Column('int') company: number;
}

@Entity()
@Owned({ rules: { publish: 'isOwner()' } })
class Article extends TenantRow {
  @Column('int') ownerId: number;
}

@Entity()
class Country {
  @PrimaryColumn('int') id: number;
}

let db;
beforeAll(async () => {
  db = await openPolicies([...documents, Article, Country], { database: { synchronize: false } });
});
afterAll(() => db.close());

it.each(mistakes.map((mistake, index) => [...mistake, documents[index]]))(
  'stops start-up for @Owned(%j)',
  (_, message, entity) => {
    const problems = [];
    try {
      db.policyOf(entity).sqlProblem('read');
      db.policyOf(entity).sqlProblem('update');
    } catch (error) {
      problems.push(...error.problems.map(({ where, message }) => `${where}: ${message}`));
    }
    expect(problems).toEqual([expect.stringMatching(message)]);
    expect(db.problems()).toContain(problems[0]);
  },
);

it("keeps a base class's tenant and rules, and the owner by convention", () => {
  const policy = db.policyOf(Article);
  expect([policy.ownerPaths[0].text, policy.tenantPath.text]).toEqual(['ownerId', 'company']);
  expect(['read', 'delete', 'publish'].map((action) => policy.ruleText(action))).toEqual([
    'isOwner()',
    'denyAll',
    'isOwner()',
  ]);
  expect([policy.hasAction('publish'), policy.hasAction('approve')]).toEqual([true, false]);
});

it('minds an entity with no policy only when something asks for one', () => {
  expect(db.problems().join()).not.toContain('Country');
  expect(db.policies.find(db.dataSource.getMetadata(Country))).toBeUndefined();
  expect(() => db.policyOf(Country)).toThrow(/Country: the entity has no policy/);
});

it('refuses a second @Owned on one class', () => {
  expect(() => Owned({ owner: 'id' })(Article)).toThrow(/applied twice/);
});

it('finds an entity in the default data source, and refuses to guess between others', () => {
  const named = (...names) => new DataSources(() => new Map(names.map((name) => [name, db.dataSource])));
  expect(named('reports', 'default').metadataOf('Article').target).toBe(Article);
  expect(named('reports', 'archive').metadataOf(Article, 'archive').target).toBe(Article);
  expect(() => named('reports', 'archive').metadataOf(Article)).toThrow(/'reports' and 'archive'/);
  expect(() => named('reports').metadataOf(Article, 'report')).toThrow(/Did you mean reports\?/);
  expect(() => named('default').metadataOf('Articel')).toThrow(/Did you mean Article\?/);
});
