import { Body, Controller, Param, Post, Put } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { IsIn } from 'class-validator';
import { CurrentUser, Owned, Scoped, VerifiedEntity, VerifyOwnership } from 'nestjs-ownership';
import {
  Column,
  Entity,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  Repository,
} from 'typeorm';
import { useRecipe } from './use-recipe.js';

@Entity()
@Owned({
  owner: 'memberships.userId',
  rules: {
    update: "!this.memberships.?[userId == principal.id and role == 'admin'].empty",
    delete: "!this.memberships.?[userId == principal.id and role == 'admin'].empty",
    contribute: "!this.memberships.?[userId == principal.id and {'admin', 'editor'}.contains(role)].empty",
  },
})
class Team {
  @PrimaryGeneratedColumn() id: number;
  @Column() name: string;
  @OneToMany(() => Membership, 'team', { cascade: ['insert'] }) memberships: Membership[];
}

@Entity()
@Owned({
  rules: {
    read: "hasPermission(this.team, 'read')",
    create: "hasPermission(this.team, 'update')",
    update: "hasPermission(this.team, 'update')",
    delete: "hasPermission(this.team, 'update') or this.userId == principal.id",
  },
})
class Membership {
  @PrimaryColumn() userId: string;
  @PrimaryColumn() teamId: number;
  @Column() role: string;
  @ManyToOne(() => Team, 'memberships', { onDelete: 'CASCADE' }) team: Team;
}

@Entity()
@Owned({
  rules: {
    read: "hasPermission(this.team, 'read')",
    create: "hasPermission(this.team, 'contribute')",
    update: "hasPermission(this.team, 'contribute')",
    delete: "hasPermission(this.team, 'update')",
  },
})
class Project {
  @PrimaryGeneratedColumn() id: number;
  @Column() name: string;
  @ManyToOne(() => Team, { nullable: false }) team: Team;
}

class RoleDto {
  @IsIn(['admin', 'editor', 'viewer']) role: string;
}

@Controller('teams')
@Scoped()
class TeamsController {
  constructor(
    @InjectRepository(Team) private readonly teams: Repository<Team>,
    @InjectRepository(Membership) private readonly memberships: Repository<Membership>,
  ) {}

  @Post()
  create(@Body('name') name: string, @CurrentUser('id') userId: string) {
    return this.teams.save({ name, memberships: [{ userId, role: 'admin' }] });
  }

  @Put(':id/members/:userId')
  @VerifyOwnership(Team, 'id')
  setRole(@VerifiedEntity() team: Team, @Param('userId') userId: string, @Body() { role }: RoleDto) {
    return this.memberships.save({ teamId: team.id, userId, role });
  }
}

const { call, run, refuses } = useRecipe({
  entities: [Team, Membership, Project],
  controllers: [TeamsController],
});
let team, teamId;
const setRole = (caller, userId, role) => call(caller, `PUT /teams/${teamId}/members/${userId}`, { role });
const addProject = (manager) => manager.save(Project, { name: 'Launch', team });
const projectsOf = (caller) => run(caller, (manager) => manager.countBy(Project, { team }));

beforeEach(async () => {
  teamId = (await call('alice', 'POST /teams', { name: 'Rockets' }).expect(201)).body.id;
  team = { id: teamId };
  await setRole('alice', 'edith', 'editor').expect(200);
  await setRole('alice', 'victor', 'viewer').expect(200);
});

it('lets members read, editors write and admins delete', async () => {
  const { id } = await run('edith', addProject);
  await refuses('victor', addProject);
  await refuses('mallory', addProject);
  expect([await projectsOf('victor'), await projectsOf('mallory')]).toEqual([1, 0]);
  await refuses('victor', (manager) => manager.save(Project, { id, name: 'Landing' }));
  await run('edith', (manager) => manager.save(Project, { id, name: 'Landing' }));
  expect(await run('edith', (manager) => manager.delete(Project, id))).toMatchObject({ affected: 0 });
  expect(await run('alice', (manager) => manager.delete(Project, id))).toMatchObject({ affected: 1 });
});

it('lets only an admin change a role', async () => {
  await setRole('victor', 'victor', 'admin').expect(403);
  await refuses('victor', (manager) => manager.save(Membership, { teamId, userId: 'victor', role: 'admin' }));
  await setRole('alice', 'victor', 'admin').expect(200);
  await setRole('victor', 'walter', 'viewer').expect(200);
});

it('lets nobody join by themselves, also by way of a new team', async () => {
  const membership = () => ({ teamId, userId: 'mallory', role: 'admin' });
  await refuses('mallory', (manager) => manager.save(Membership, membership()));
  await refuses('mallory', (manager) => manager.save(Team, { id: teamId, memberships: [membership()] }));
  await run('mallory', (manager) => manager.save(Team, { name: 'Mine', memberships: [membership()] })).catch(
    () => {},
  );
  await setRole('mallory', 'walter', 'viewer').expect(403);
});

it("lets a member leave, but not remove another, and ends the member's access at once", async () => {
  await run('alice', addProject);
  const remove = (userId) => run('victor', (manager) => manager.delete(Membership, { teamId, userId }));
  expect(await remove('edith')).toMatchObject({ affected: 0 });
  expect(await remove('victor')).toMatchObject({ affected: 1 });
  expect(await projectsOf('victor')).toBe(0);
});

it('lets only an admin move a project out of the team', async () => {
  const { id } = await run('edith', addProject);
  const moveToNewTeam = async (caller) => {
    const { body } = await call(caller, 'POST /teams', { name: 'Other' }).expect(201);
    return run(caller, (manager) => manager.save(Project, { id, team: { id: body.id } }));
  };
  await expect(moveToNewTeam('edith')).rejects.toMatchObject({ status: 403 });
  await moveToNewTeam('alice');
});
