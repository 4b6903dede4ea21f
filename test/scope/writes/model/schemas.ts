import { Owned } from 'nestjs-ownership';
import {
  Column,
  DeleteDateColumn,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryColumn,
} from 'typeorm';

// A rule is given twice: as text for the library, and as a function for the model. `row.leadsToCaller(path)`
// is all that the functions need.
const isOwner = { text: 'isOwner()', holds: (row) => row.isOwned };
const anyone = { text: 'isAuthenticated()', holds: () => true };
const isOpen = { text: 'this.open == 1', holds: (row) => row.values.open === 1 };
const through = (path, text) => ({ text, holds: (row) => row.leadsToCaller(path) });
const either = (...rules) => ({
  text: rules.map(({ text }) => text).join(' or '),
  holds: (row) => rules.some(({ holds }) => holds(row)),
});

const isSharedWith = through('shares.userId', '!this.shares.?[userId == principal.id].empty');
const isInTeam = through('team.members.id', '!this.team.members.?[id == principal.id].empty');
const ownsTheDoc = through('doc.ownerId', 'this.doc.ownerId == principal.id');

// `afterUpdate` also gets the row's old values.
const staysLow = {
  text: 'this.points <= 50 or this.points == before.points',
  holds: ({ values }, before) => values.points <= 50 || values.points === before.points,
};
const neverFalls = {
  text: 'this.points >= before.points',
  holds: ({ values }, before) => values.points >= before.points,
};
const movesOnlyIfOpen = (name) => ({
  text: `this.${name}Id == before.${name}Id or this.open == 1`,
  holds: ({ values }, before) => values[`${name}Id`] === before[`${name}Id`] || values.open === 1,
});

/** Adds `fields` and `afterUpdate` to some policies. A field's rule is its `write`, or a `read` that stands for both. */
function addFieldRules(policies, { pick, chance, some }) {
  const guarded = {
    project: ['labels', 'sections'],
    doc: ['team'],
    section: ['project'],
    item: ['section'],
    label: [],
  };
  for (const [table, relations] of Object.entries<string[]>(guarded)) {
    const policy = policies[table];
    if (!policy) continue;
    const rule = () => ({ [pick(['read', 'write'])]: table === 'doc' ? pick([isOpen, isOwner]) : isOpen });
    policy.fields = Object.fromEntries(some(['points', ...relations]).map((name) => [name, rule()]));
    const references = Object.keys(tables[table].references ?? {});
    if (chance(0.7)) policy.afterUpdate = pick([staysLow, neverFalls, ...references.map(movesOnlyIfOpen)]);
  }
}

function randomPolicies({ pick, chance }) {
  const projectOwners = ['ownerId', 'memberships.userId', ...(chance(0.5) ? ['crew.id'] : [])];
  const via = (prefix) => projectOwners.map((path) => `${prefix}.${path}`);
  const section = pick([undefined, { owner: via('project') }]);
  return {
    person: { owner: ['id'], rules: { read: anyone } },
    team: pick([undefined, { owner: ['leadId'], rules: { read: anyone } }]),
    label: { owner: ['ownerId'], rules: { read: pick([isOwner, isOwner, anyone]) } },
    project: { owner: projectOwners, rules: { read: pick([isOwner, either(isOwner, isOpen), anyone]) } },
    membership: pick([
      undefined,
      { owner: ['userId', ...via('project')] },
      { owner: via('project'), rules: { read: anyone, create: anyone, update: anyone, delete: anyone } },
    ]),
    settings: pick([undefined, { owner: via('project') }]),
    section,
    item: pick([undefined, undefined, section ? { owner: via('section.project') } : { owner: ['authorId'] }]),
    remark: pick([undefined, undefined, { owner: ['authorId'] }]),
    doc: {
      owner: ['ownerId'],
      rules: {
        read: either(isOwner, isSharedWith, isInTeam, ...(chance(0.6) ? [isOpen] : [])),
        update: either(isOwner, isSharedWith),
      },
    },
    share: { owner: ['userId'], rules: { create: ownsTheDoc } },
  };
}

/**
 * The tables, parents first. `people` are the columns that hold a person's id. Each of `references` is a key
 * column with a to-one relation, and `heldAs` names the inverse side, which cascades.
 */
const tables = {
  person: {},
  team: { people: ['leadId'] },
  label: { people: ['ownerId'] },
  project: { people: ['ownerId'], softDeletes: true },
  membership: {
    people: ['userId'],
    softDeletes: true,
    grantsBy: ['userId', 'projectId'],
    references: { project: { heldAs: 'memberships' } },
  },
  settings: { references: { project: { heldAs: 'settings', unique: true } } },
  section: { softDeletes: true, references: { project: { heldAs: 'sections' } } },
  // A column named `ownerId` would give these two a policy by default.
  item: { people: ['authorId'], softDeletes: true, references: { section: { heldAs: 'items' } } },
  remark: { people: ['authorId'], references: { item: { heldAs: 'remarks' } } },
  doc: { people: ['ownerId'], references: { team: {}, project: { cascades: true } } },
  share: {
    people: ['userId'],
    softDeletes: true,
    grantsBy: ['userId', 'docId'],
    references: { doc: { heldAs: 'shares' } },
  },
};

/** The `@JoinTable` is on `from`. A link needs `update` on `guard`, the end whose list a policy reads. */
const links = [
  {
    name: 'project_label',
    from: 'project',
    as: 'labels',
    to: 'label',
    inverse: 'projects',
    guard: 'project',
  },
  {
    name: 'project_person',
    from: 'project',
    as: 'crew',
    to: 'person',
    inverse: 'projects',
    guard: 'project',
  },
  { name: 'person_team', from: 'person', as: 'teams', to: 'team', inverse: 'members', guard: 'team' },
];

const textsOf = (rules) =>
  Object.fromEntries(Object.entries<any>(rules).map(([name, { text }]) => [name, text]));

function declareColumns(table) {
  const { prototype } = table.entity;
  Entity(table.name)(table.entity);
  PrimaryColumn('int')(prototype, 'id');
  for (const name of ['points', 'open']) Column('int', { default: 0 })(prototype, name);
  for (const name of [...table.people, ...Object.keys(table.references).map((to) => `${to}Id`)])
    Column('int', { nullable: true })(prototype, name);
  if (table.softDeletes) DeleteDateColumn()(prototype, 'deletedAt');
  if (!table.policy) return;
  const { owner, fields = {}, afterUpdate } = table.policy;
  Owned({
    owner,
    rules: textsOf(table.policy.rules ?? {}),
    fields: Object.fromEntries(Object.entries(fields).map(([name, field]) => [name, textsOf(field)])),
    ...(afterUpdate && { afterUpdate: afterUpdate.text }),
  })(table.entity);
}

function declareReference(child, parent, { heldAs, unique, cascades }: Record<string, any>, random) {
  const options = {
    onDelete: 'SET NULL',
    cascade: cascades ? ['insert', 'update'] : false,
    orphanedRowAction: random.pick(['nullify', 'nullify', 'delete']),
  } as any;
  (unique ? OneToOne : ManyToOne)(
    () => parent.entity,
    heldAs ?? options,
    options,
  )(child.entity.prototype, parent.name);
  JoinColumn()(child.entity.prototype, parent.name);
  child.relations[parent.name] = { kind: 'reference', to: parent, cascades };
  if (!heldAs) return;
  (unique ? OneToOne : OneToMany)(() => child.entity, parent.name, { cascade: true })(
    parent.entity.prototype,
    heldAs,
  );
  parent.relations[heldAs] = { kind: 'children', to: child, cascades: true, unique };
  child.holder = parent;
}

function declareLink(link, from, to) {
  ManyToMany(() => to.entity, link.inverse)(from.entity.prototype, link.as);
  JoinTable({
    name: link.name,
    joinColumn: { name: `${from.name}Id` },
    inverseJoinColumn: { name: `${to.name}Id` },
  })(from.entity.prototype, link.as);
  ManyToMany(() => from.entity, link.as)(to.entity.prototype, link.inverse);
  from.relations[link.as] = { kind: 'links', to, link };
  to.relations[link.inverse] = { kind: 'links', to: from, link };
}

/** The same tables each time, with entity classes of their own and policies that depend on the seed. */
export function randomSchema(random) {
  const policies = randomPolicies(random);
  addFieldRules(policies, random);
  const byName: Record<string, any> = {};
  for (const [name, table] of Object.entries(tables)) {
    const className = name[0].toUpperCase() + name.slice(1);
    const entity = { [className]: class {} }[className];
    byName[name] = {
      people: [],
      references: {},
      ...table,
      name,
      entity,
      policy: policies[name],
      relations: {},
    };
    declareColumns(byName[name]);
  }
  for (const table of Object.values(byName)) {
    for (const [to, options] of Object.entries(table.references))
      declareReference(table, byName[to], options, random);
  }
  for (const link of links) declareLink(link, byName[link.from], byName[link.to]);
  return { tables: Object.values(byName), byName, links };
}
