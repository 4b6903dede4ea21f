import { Injectable } from '@nestjs/common';
import { InjectScopedRepository, Owned, OwnershipModule } from 'nestjs-ownership';
import { Column, Entity, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { startApplication, startupError } from '../support/application.js';

function entitiesWith({
  project: ofProject = {},
  member: ofMember = {},
  onDelete = undefined,
}: Record<string, any>) {
  @Entity()
  class Label {
    @PrimaryColumn('int') id: number;
  }

  @Entity()
  @Owned({ owner: 'ownerId', ...ofProject })
  class Project {
    @PrimaryColumn('int') id: number;
    @Column('int') ownerId: number;
    @Column('int', { nullable: true }) labelId: number;
    @ManyToOne(() => Label, { onDelete }) label: any;
    @ManyToOne(() => Project) parent: any;
    @ManyToOne(() => Project) origin: any;
    @OneToMany(() => Member, 'project') members: any;
  }

  @Entity()
  @Owned({ owner: 'userId', rules: { leave: 'isOwner()' }, ...ofMember })
  class Member {
    @PrimaryColumn('int') id: number;
    @Column('int') userId: number;
    @Column('varchar') role: string;
    @ManyToOne(() => Project, 'members') project: any;
  }

  @Injectable()
  class ProjectsService {
    constructor(@InjectScopedRepository(Project) readonly projects) {}
  }

  const imports = [OwnershipModule.forFeature([Project])];
  return { entities: [Label, Project, Member], imports, providers: [ProjectsService] };
}

async function warningsFor(policies) {
  const { logger, close } = await startApplication(entitiesWith(policies));
  await close();
  return logger.warnings;
}

const up = (action, relation = 'parent') => `hasPermission(this.${relation}, '${action}')`;

it.each([
  ['an action that no entity has', { read: up('approve') }, /no entity has a rule for the action 'approve'/],
  [
    'an action that only another entity has',
    { read: up('leave') },
    /asks for 'leave' on Project, which has no rule for that action[^]*Use read, create/,
  ],
  [
    'an entity that has no policy',
    { read: up('read', 'label') },
    /on Label, which has no policy[^]*Give Label one/,
  ],
  ['recursion under !', { read: `isOwner() or !${up('read')}` }, /is recursive, and so cannot stand under !/],
  [
    'a recursive policy under !',
    { read: `!${up('ban')}`, ban: `isOwner() or ${up('ban')}` },
    /cannot stand under !/,
  ],
  [
    "recursion on both sides of an 'and'",
    { read: `isOwner() or ${up('read')} and ${up('read', 'origin')}` },
    /recurses on both sides/,
  ],
  [
    'several circles',
    { read: `isOwner() or ${up('read')} or ${up('update')}`, update: `${up('update')} or ${up('read')}` },
    /several circles/,
  ],
  [
    'a rule that SQL cannot express',
    { read: up('update'), update: 'this.id % 2 == 0' },
    /in the update rule of Project, this.id % 2 needs the row/,
  ],
])('stops for a list that delegates to %s', async (_, rules, message) => {
  expect((await startupError(entitiesWith({ project: { rules } }))).message).toMatch(message);
});

it('starts with a delegation under ! that does not recurse', async () => {
  expect(await warningsFor({ project: { rules: { read: `!${up('update')}` } } })).toEqual([]);
});

it('stops for shared with no tenant', async () => {
  const { message } = await startupError(entitiesWith({ project: { shared: 'this.labelId == null' } }));
  expect(message).toMatch(/Project: @Owned has shared but no tenant[^]*Add one/);
});

it.each(['this.labelId == null', 'this.label == null', 'this.parent.label?.id == null'])(
  "stops for shared: '%s' where a delete sets that column to NULL",
  async (shared) => {
    const project = { tenant: 'labelId', shared };
    const { message } = await startupError(entitiesWith({ project, onDelete: 'SET NULL' }));
    expect(message).toMatch(
      /shared reads Project.labelId, which has onDelete: 'SET NULL'[^]*Use onDelete: 'CASCADE'/,
    );
    expect(await warningsFor({ project, onDelete: 'CASCADE' })).toEqual([]);
  },
);

describe('a membership whose role another policy reads', () => {
  const project = { rules: { update: "!this.members.?[userId == principal.id and role == 'lead'].empty" } };
  const raising = async (member) =>
    (await warningsFor({ project, member })).filter((warning) => warning.includes('raise their own rights'));

  it.each([
    ['nothing says who may change it', {}],
    ['only another field is protected', { fields: { project: { write: 'denyAll' } } }],
  ])('is warned of where %s', async (_, member) => {
    expect(await raising(member)).toEqual([
      expect.stringMatching(/^Member: .*Project reads Member.role.*fields: { role:/),
    ]);
  });

  it.each([
    ['an update rule', { rules: { update: up('update', 'project') } }],
    ['afterUpdate', { afterUpdate: 'this.role == before.role' }],
    ['a field rule', { fields: { role: { write: "hasRole('ADMIN')" } } }],
    ['another owner', { owner: 'project.ownerId' }],
  ])('is not warned of where it has %s', async (_, member) => {
    expect(await raising(member)).toEqual([]);
  });
});
