import fc from 'fast-check';
import {
  Column,
  type DataSource,
  DeleteDateColumn,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
} from 'typeorm';
import { Owned } from '../../src/policy/declaration/owned.decorator.js';
import { dialect } from '../support/database.js';

const nullable = true;
const ignoringCase = dialect === 'sqljs' ? { collation: 'NOCASE' } : {};
const timestamp = dialect === 'postgres' ? 'timestamp' : 'datetime';

/**
 * Fresh entity classes, of which `Item` has these rules and fields. `relations` loads all that a random rule can read.
 * No other entity has a policy.
 */
export function randomEntities(rules: Record<string, string>, fields = undefined) {
  @Entity()
  class Person {
    @PrimaryColumn('int') id: number;
    @Column('varchar', { nullable, ...ignoringCase }) name: string;
    @Column('int', { nullable }) level: number;
    @ManyToOne(() => Person) boss: any;
  }

  @Entity()
  class Team {
    @PrimaryColumn('int') id: number;
    @Column('varchar', { nullable, ...ignoringCase }) name: string;
    @Column('boolean', { nullable }) open: boolean;
    @ManyToOne(() => Person) lead: any;
    @ManyToMany(() => Person) @JoinTable() members: any;
    @DeleteDateColumn() deletedAt: Date;
  }

  @Entity()
  @Owned({ owner: ['keeperId', 'team.members'], tenant: 'company', rules, ...(fields && { fields }) })
  class Item {
    @PrimaryColumn('int') id: number;
    @Column('int', { nullable }) keeperId: number;
    @Column('varchar', { nullable, ...ignoringCase }) company: string;
    @Column('varchar', { nullable, ...ignoringCase }) title: string;
    @Column('int', { nullable }) amount: number;
    @Column('bigint', { nullable }) serial: string;
    @Column('decimal', { nullable, precision: 8, scale: 2 }) price: string;
    @Column('float', { nullable }) score: number;
    @Column('boolean', { nullable }) locked: boolean;
    @Column('simple-enum', { nullable, enum: ['draft', 'live', '7'] }) state: string;
    @Column('uuid', { nullable }) token: string;
    @Column('date', { nullable }) due: string;
    @Column(timestamp, { nullable, precision: 3 }) opensAt: Date;
    @Column(timestamp, { nullable, precision: 3 }) closesAt: Date;
    @Column('varchar', {
      nullable,
      transformer: {
        to: (code) => (code == null ? code : `#${code}`),
        from: (code) => code?.slice(1) ?? null,
      },
    })
    code: string;
    @ManyToOne(() => Team) team: any;
    @ManyToOne(() => Person) author: any;
    @OneToMany(() => Remark, (remark) => remark.item) remarks: any;
  }

  @Entity()
  class Remark {
    @PrimaryColumn('int') id: number;
    @Column('varchar', { nullable, ...ignoringCase }) name: string;
    @Column('int', { nullable }) level: number;
    @ManyToOne(() => Item, (item) => item.remarks) item: any;
    @ManyToOne(() => Person) boss: any;
    @DeleteDateColumn() deletedAt: Date;
  }

  const relations = {
    team: { lead: true, members: { boss: true } },
    author: { boss: true },
    remarks: { boss: true },
  };
  return { Item, Person, Team, Remark, entities: [Item, Person, Team, Remark], relations };
}

const { constantFrom: oneOf, oneof, tuple } = fc;
const orNull = (...values) => oneOf(...values, null);
const texts = ['alice', 'ALICE', 'alice ', 'alicé', 'al', '', '7', '07', 'a%', 'draft', '😀'];
const uuid = '0b7e3c1a-5d2f-4a6b-9c8d-1e2f3a4b5c6d';
const moments = ['2030-01-01T00:00:00.000Z', '2030-01-01T00:00:00.001Z', '2030-06-01T12:00:00.000Z'].map(
  (text) => new Date(text),
);
const deletedAt = oneOf(null, null, null, moments[0]);
const reference = (count) => fc.option(fc.record({ id: fc.integer({ min: 1, max: count }) }), { freq: 4 });
const numbered = (count, fields) =>
  fc
    .array(fc.record(fields), { minLength: count, maxLength: count })
    .map((rows) => rows.map((row, index) => ({ ...row, id: index + 1 })));

export const ITEM_COUNT = 24;

export const randomRows = fc.record({
  people: numbered(7, { name: orNull(...texts), level: orNull(0, 1, 2, 7), boss: reference(7) }),
  teams: numbered(5, {
    name: orNull(...texts),
    open: orNull(true, false),
    lead: reference(7),
    members: fc.subarray([1, 2, 3, 4, 7].map((id) => ({ id }))),
    deletedAt,
  }),
  items: numbered(ITEM_COUNT, {
    keeperId: orNull(1, 2, 7),
    company: orNull('acme', 'acme', 'acme', 'acme', 'acme', 'acme', 'ACME'),
    title: orNull(...texts),
    amount: orNull(-3, 0, 1, 2, 7, 2147483647),
    // sql.js rounds what it reads past 2^53.
    serial: orNull('7', '-3', ...(dialect === 'sqljs' ? [] : ['9007199254740992', '9007199254740993'])),
    price: orNull('0.10', '2.50', '7.00', '-3.00'),
    score: orNull(0.1, 2.5, 7, 0),
    locked: orNull(true, false),
    state: orNull('draft', 'live', '7'),
    token: orNull(uuid, uuid.replace('0b', 'aa')),
    due: orNull('2030-01-01', '2030-06-01'),
    opensAt: orNull(...moments),
    closesAt: orNull(...moments),
    code: orNull('alice', 'ALICE', '7', ''),
    team: reference(5),
    author: reference(7),
  }),
  remarks: numbered(30, {
    name: orNull(...texts),
    level: orNull(0, 1, 2, 7),
    item: reference(ITEM_COUNT),
    boss: reference(7),
    deletedAt,
  }),
});

export async function storeRows(
  dataSource: DataSource,
  { Item, Person, Team, Remark },
  { people, teams, items, remarks },
) {
  const copy = (rows) => rows.map((row) => ({ ...row }));
  await dataSource.manager.insert(
    Person,
    people.map((person) => ({ ...person, boss: null })),
  );
  await dataSource.manager.save(Person, copy(people));
  await dataSource.manager.save(Team, copy(teams));
  await dataSource.manager.insert(Item, copy(items));
  await dataSource.manager.insert(Remark, copy(remarks));
}

const anyClaim = oneOf<unknown>(
  ...[
    undefined,
    null,
    true,
    false,
    0,
    1,
    2,
    7,
    7n,
    -3,
    2.5,
    0.1,
    1e30,
    NaN,
    Infinity,
    '2.5',
    '2.50',
    '-0',
    ...texts,
  ],
  ...[
    9007199254740993n,
    '9007199254740993',
    2 ** 53,
    uuid,
    uuid.toUpperCase(),
    '2030-01-01',
    '2030-02-30',
    moments[1],
    {},
  ],
);
const smallNumber = oneOf<unknown>(undefined, null, 0, 1, 2, 7, 2.5, 0.1, -3, 2n, '2', true);

/** `undefined` is the anonymous caller. With the settings below, ADMIN is a bypass role and SUPPORT crosses tenants. */
export const randomCaller = fc.option(
  fc.record({
    id: oneOf<unknown>(1, '2', 7, '07', 'alice'),
    tenantId: oneOf('acme', 'acme', 'acme', 'acme', 'ACME', undefined),
    roles: oneOf([], [], ['EDITOR'], ['ADMIN'], ['SUPPORT'], ['SUPPORT', 'EDITOR']),
    principal: fc.record({
      id: oneOf<unknown>(1, '2', 7, '07'),
      any: anyClaim,
      number: smallNumber,
      text: oneOf<unknown>(...texts, null, undefined, 7),
      time: oneOf<unknown>(...moments, ...moments, null, '2030-01-01'),
      list: oneof(
        { weight: 5, arbitrary: fc.array(anyClaim, { maxLength: 3 }) },
        oneOf<unknown>(null, undefined, 'alice 7', new Set([7, 'al'])),
      ),
    }),
  }),
  { nil: undefined, freq: 15 },
);
export const randomSettings = { bypassRoles: ['ADMIN'], crossTenantRoles: ['SUPPORT'] };

/** A template whose holes are filled at random. */
const fill = (parts: TemplateStringsArray, ...holes: fc.Arbitrary<string>[]) =>
  tuple(...holes).map((values) => parts.reduce((text, part, index) => text + values[index - 1] + part));
const dot = oneOf('.', '?.');
const equality = oneOf('==', '!=');
const comparison = oneOf('==', '!=', '<', '<=', '>', '>=');
const either = (first, operator, second) =>
  oneof(fill`${first} ${operator} ${second}`, fill`${second} ${operator} ${first}`);

const textLiteral = oneOf(...texts.map((text) => `'${text}'`));
const numberLiteral = oneOf('0', '1', '2', '7', '-3', '2.5', '0.1', '-2.5', '3000000000');
const anyKnown = oneof(
  textLiteral,
  numberLiteral,
  oneOf('principal.any', 'principal.any', 'principal.id', 'principal?.any', 'true'),
);
const knownText = oneof(textLiteral, oneOf('principal.text'));
const knownNumber = oneof(numberLiteral, oneOf('principal.number'));

const textColumn = oneof(
  oneOf('this.title', 'this.getTitle()'),
  fill`this.team${dot}name`,
  fill`this.author${dot}boss${dot}name`,
);
const textLike = oneof(textColumn, oneOf('this.token', 'this.due', 'this.state'));
const integerColumn = oneof(
  oneOf('this.amount', 'this.id'),
  fill`this.author${dot}id`,
  fill`this.team${dot}id`,
  fill`this.team${dot}lead${dot}level`,
);
const smallColumn = oneof(oneOf('this.price', 'this.score', 'this.keeperId'), fill`this.author${dot}level`);
const booleanColumn = oneof(oneOf('this.locked', 'this.isLocked()'), fill`this.team${dot}open`);

const onElement = fc.letrec<{ test: string }>((tie) => ({
  test: oneof(
    { maxDepth: 1 },
    oneof(
      either(
        oneof(oneOf('id', 'level', '#this.level'), fill`boss${dot}id`, fill`boss${dot}level`),
        comparison,
        oneof(anyKnown, oneOf('this.amount')),
      ),
      either(oneOf('name'), equality, oneof(knownText, oneOf('this.title', 'null'))),
      fill`boss ${equality} null`,
      fill`name.startsWith(${knownText})`,
    ),
    fill`(${tie('test')} ${oneOf('and', 'or')} ${tie('test')})`,
    fill`!(${tie('test')})`,
  ),
})).test;
const relation = oneof(oneOf('this.remarks'), fill`this.team${dot}members`);
const selected = oneof(
  relation,
  fill`${relation}${dot}?[${onElement}]`,
  fill`${relation}.?[${onElement}]`,
  fill`${relation}.?[${onElement}].?[${onElement}]`,
);
const projected = fill`${selected}.![${oneof(oneOf('id', 'level', 'name'), fill`boss${dot}id`)}]`;

const numberValue = oneof(
  integerColumn,
  smallColumn,
  oneOf('this.serial'),
  fill`${selected}${dot}size()`,
  fill`(${integerColumn} ?: ${knownNumber})`,
  fill`(${booleanColumn} ? ${integerColumn} : ${knownNumber})`,
  fill`(${either(smallColumn, oneOf('+', '-', '*', '/'), oneof(oneOf('0', '2', '0.1', 'principal.number'), smallColumn))})`,
  fill`(-${smallColumn})`,
);
const textValue = oneof(textLike, fill`(${textColumn} ?: ${oneof(knownText, textColumn)})`);
const anyValue = oneof(numberValue, textValue, booleanColumn, oneOf('this.code', 'this.opensAt'));

const atom = oneof(
  oneOf('isOwner()', 'isOwner()', "hasRole('EDITOR')", 'isAuthenticated()', 'principal.any'),
  booleanColumn,
  either(anyValue, equality, anyKnown),
  either(numberValue, comparison, oneof(knownNumber, anyKnown, numberValue)),
  either(textValue, equality, oneof(knownText, textValue, integerColumn)),
  either(oneOf('this.opensAt'), comparison, oneOf('principal.time', 'principal.any', 'this.closesAt')),
  fill`this.opensAt${dot}${oneOf('isBefore', 'isAfter')}(${oneOf('principal.time', 'this.closesAt')})`,
  either(oneOf('this.due'), comparison, oneOf("'2030-01-01'", "'2030-03'", 'principal.any')),
  either(
    oneof(anyValue, oneOf('this.team', 'this.author'), fill`this.team${dot}lead`),
    equality,
    oneOf('null'),
  ),
  fill`${numberValue} between {${knownNumber}, ${oneof(knownNumber, integerColumn)}}`,
  fill`${oneOf('this.amount', 'this.price')} between principal.list`,
  fill`${oneof(oneOf('principal.list'), fill`{${anyKnown}, ${anyKnown}}`)}${dot}contains(${oneof(integerColumn, smallColumn, textValue)})`,
  fill`{${integerColumn}, ${textColumn}}.contains(${anyKnown})`,
  fill`${textValue}${dot}${oneOf('startsWith', 'endsWith', 'contains', 'equals')}(${oneof(knownText, textColumn)})`,
  fill`principal.text.${oneOf('startsWith', 'endsWith')}(${textColumn})`,
  fill`${textColumn}${dot}${oneOf('empty', 'isEmpty()')}`,
  fill`${oneof(selected, projected)}${dot}${oneOf('empty', 'isEmpty()', 'size() > 0', 'size() == 0', 'size() == 2')}`,
  fill`${projected}${dot}contains(${oneof(anyKnown, oneOf('principal.id', 'this.keeperId'))})`,
);

/** Rules that SQL can express. */
export const randomRule = fc.letrec<{ rule: string }>((tie) => ({
  rule: oneof(
    { maxDepth: 2 },
    { weight: 4, arbitrary: atom },
    { weight: 3, arbitrary: fill`!(${tie('rule')})` },
    { weight: 2, arbitrary: fill`(${tie('rule')} ${oneOf('and', 'or')} ${tie('rule')})` },
    fill`(${atom} ? ${atom} : ${atom})`,
    fill`((${atom}) ${equality} ${oneof(booleanColumn, oneOf('null', 'false'))})`,
  ),
})).rule;
