// The transaction libraries that the recipe names are tested in ../companions.
import { Injectable } from '@nestjs/common';
import { Owned, Scoped, SecurityContext } from 'nestjs-ownership';
import { Column, DataSource, Entity, ManyToOne, PrimaryGeneratedColumn } from 'typeorm';
import { useRecipe } from './use-recipe.js';

@Entity()
@Owned({ owner: 'ownerId' })
class Project {
  @PrimaryGeneratedColumn() id: number;
  @Column() ownerId: string;
  @Column() name: string;
}

@Entity()
@Owned({ owner: 'project.ownerId' })
class Task {
  @PrimaryGeneratedColumn() id: number;
  @ManyToOne(() => Project, { nullable: false }) project: Project;
}

@Injectable()
@Scoped()
class ProjectsService {
  constructor(private readonly dataSource: DataSource) {}

  splitOff(name: string, taskIds: number[]) {
    return this.dataSource.transaction(async (manager) => {
      const project = await manager.save(Project, { name });
      for (const id of taskIds) await manager.save(Task, { id, project });
      return project;
    });
  }
}

const { get, run, unscoped } = useRecipe({ entities: [Project, Task], providers: [ProjectsService] });
const splitOff = (name, tasks) =>
  get(SecurityContext).runAs({ id: 'alice' }, () =>
    get(ProjectsService).splitOff(
      name,
      tasks.map(({ id }) => id),
    ),
  );
const addTask = (caller) =>
  run(caller, async (manager) =>
    manager.save(Task, { project: await manager.save(Project, { name: 'Old' }) }),
  );
const projectOf = async ({ id }) =>
  (await unscoped().findOne(Task, { where: { id }, relations: { project: true } })).project;

it('moves tasks into a project that the same transaction has made', async () => {
  const task = await addTask('alice');
  await splitOff('New', [task]);
  expect(await projectOf(task)).toMatchObject({ name: 'New', ownerId: 'alice' });
});

it("undoes everything if one task is someone else's", async () => {
  const [own, foreign] = [await addTask('alice'), await addTask('bob')];
  await expect(splitOff('Undone', [own, foreign])).rejects.toMatchObject({ status: 403 });
  expect([await projectOf(own), await projectOf(foreign)]).toMatchObject([{ name: 'Old' }, { name: 'Old' }]);
  expect(await unscoped().existsBy(Project, { name: 'Undone' })).toBe(false);
});
