import { Controller, Get, Injectable, Module } from '@nestjs/common';
import { InjectRepository, TypeOrmModule } from '@nestjs/typeorm';
import {
  InjectScopedRepository,
  Owned,
  OwnershipModule,
  RunAsSystem,
  Scoped,
  ScopedRepository,
  SecurityContext,
  VerifiedEntity,
  VerifyOwnership,
} from 'nestjs-ownership';
import { Column, DataSource, Entity, Index, ManyToOne, PrimaryGeneratedColumn, Repository } from 'typeorm';
import { as, startApplication } from '../support/application.js';

@Entity()
@Owned({ owner: 'ownerId', tenant: 'companyId' })
@Index(['companyId', 'ownerId', 'id'])
class Project {
  @PrimaryGeneratedColumn() id: number;
  @Column() companyId: string;
  @Column() ownerId: string;
}

@Entity()
@Owned({ owner: 'project.ownerId', tenant: 'project.companyId' })
class Task {
  @PrimaryGeneratedColumn() id: number;
  @Column() title: string;
  @Column({ nullable: true }) assignee: string;
  @Column({ default: false }) done: boolean;
  @Index() @ManyToOne(() => Project) project: Project;
}

@Entity()
@Owned({ rules: { read: 'permitAll', create: 'permitAll', update: 'permitAll', delete: 'permitAll' } })
class Suggestion {
  @PrimaryGeneratedColumn() id: number;
  @Column() text: string;
  @ManyToOne(() => Project) project: Project;
}

@Entity()
class Remark {
  @PrimaryGeneratedColumn() id: number;
  @ManyToOne(() => Project) project: Project;
}

@Injectable()
@Scoped()
class TasksService {
  constructor(
    @InjectRepository(Task) private readonly tasks: Repository<Task>,
    private readonly dataSource: DataSource,
  ) {}

  page(skip: number) {
    return this.tasks.findAndCount({ order: { id: 'ASC' }, skip, take: 20 });
  }

  add(projectId: number, title: string) {
    return this.tasks.save({ title, project: { id: projectId } });
  }

  assigned() {
    return this.tasks.createQueryBuilder('task').where('task.assignee = ?#{principal.username}').getMany();
  }

  start(assignee: string) {
    return this.dataSource.transaction(async (manager) => {
      const project = await manager.save(Project, {});
      return manager.save(Task, { title: 'Plan', assignee, project });
    });
  }

  async finish(id: number) {
    const { affected } = await this.tasks.update({ id }, { done: true });
    return affected === 1;
  }

  run(work: (manager) => Promise<any>) {
    return work(this.dataSource.manager);
  }

  @RunAsSystem()
  async purge() {
    await this.tasks.delete({ done: true });
  }
}

@Injectable()
class ProjectsService {
  constructor(@InjectScopedRepository(Project) private readonly projects: ScopedRepository<Project>) {}

  handOver(id: number, newOwnerId: string) {
    return this.projects.transfer(id, newOwnerId);
  }
}

@Module({ imports: [OwnershipModule.forFeature([Project])], providers: [ProjectsService] })
class ProjectsModule {}

@Entity()
@Owned({ owner: 'ownerId', rules: { read: 'isAuthenticated()' } })
class Review {
  @PrimaryGeneratedColumn() id: number;
  @Column() ownerId: string;
  @Column() projectId: number;
  @ManyToOne(() => Project, { lazy: true }) project: any;
}

@Controller('reviews')
@Scoped()
class ReviewsController {
  @Get(':id')
  @VerifyOwnership(Review, 'id')
  async project(@VerifiedEntity() review: Review) {
    return { projectId: (await review.project)?.id ?? null };
  }
}

let started, service, project;
const runAs = (id, work) => started.app.get(SecurityContext).runAs({ id, tenantId: 'acme' }, work);
const refused = (id, work) => expect(runAs(id, work)).rejects.toMatchObject({ status: 403 });

beforeAll(async () => {
  started = await startApplication({
    entities: [Project, Task, Suggestion, Remark, Review],
    imports: [TypeOrmModule.forFeature([Task]), ProjectsModule],
    providers: [TasksService],
    controllers: [ReviewsController],
  });
  service = started.app.get(TasksService);
});
beforeEach(async () => {
  await started.dataSource.createQueryBuilder().delete().from(Task).execute();
  ({ project } = await runAs('alice', () => service.start('alice')));
});
afterAll(() => started?.close());

it("adds and lists the tasks of the caller's project alone", async () => {
  await runAs('alice', () => service.add(project.id, 'Build'));
  await refused('bob', () => service.add(project.id, 'Spoil'));
  expect(await runAs('alice', () => service.page(0))).toMatchObject([
    [{ title: 'Plan' }, { title: 'Build' }],
    2,
  ]);
  expect(await runAs('alice', () => service.assigned())).toMatchObject([{ title: 'Plan' }]);
  expect(await runAs('bob', () => service.page(0))).toEqual([[], 0]);
});

it("updates by criteria the caller's task alone, and purges as the system with no caller", async () => {
  const { id } = await runAs('alice', () => service.add(project.id, 'Build'));
  expect(await runAs('bob', () => service.finish(id))).toBe(false);
  expect(await runAs('alice', () => service.finish(id))).toBe(true);
  await expect(async () => service.page(0)).rejects.toThrow('security context');
  await service.purge();
  expect(await runAs('alice', () => service.page(0))).toMatchObject([[{ title: 'Plan' }], 1]);
});

it('lets the owner alone hand a project over', async () => {
  const handOver = () => started.app.get(ProjectsService).handOver(project.id, 'bob');
  await refused('bob', handOver);
  await runAs('alice', handOver);
  expect(await runAs('bob', () => service.page(0))).toMatchObject([[{ title: 'Plan' }], 1]);
  expect(await runAs('alice', () => service.page(0))).toEqual([[], 0]);
});

it('leaves an entity open by rules of permitAll, with no warning, but not what it refers to', async () => {
  const run = (id, work) => runAs(id, () => service.run(work));
  const { id } = await run('alice', (it) => it.save(Suggestion, { text: 'a', project: { id: project.id } }));
  await run('bob', (it) => it.save(Suggestion, { id, text: 'b' }));
  expect(await run('bob', (it) => it.find(Suggestion, { relations: { project: true } }))).toEqual([
    { id, text: 'b', project: null },
  ]);
  await refused('bob', () => service.run((it) => it.save(Suggestion, { text: 'c', project })));
  expect(await run('bob', (it) => it.delete(Suggestion, id))).toMatchObject({ affected: 1 });

  const warnings = started.logger.warnings.join('\n');
  expect(warnings).toContain('Remark (Project)');
  expect(warnings).not.toContain('Suggestion');
});

it("scopes a verified row's lazy relation inside a scoped handler", async () => {
  const { id } = await started.dataSource.manager.save(Review, { ownerId: 'alice', projectId: project.id });
  const get = (caller) => started.http.get(`/reviews/${id}`).set(as(caller, { tenantId: 'acme' }));
  await get('alice').expect(200, { projectId: project.id });
  await get('bob').expect(200, { projectId: null });
});
