import { Injectable, Module } from '@nestjs/common';
import {
  InjectScopedRepository,
  Owned,
  OwnershipModule,
  ScopedRepository,
  SecurityContext,
} from 'nestjs-ownership';
import { Column, DataSource, Entity, Index, ManyToOne, PrimaryGeneratedColumn } from 'typeorm';
import { startApplication } from '../support/application.js';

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
  @Index() @ManyToOne(() => Project) project: Project;
}

@Injectable()
class TasksService {
  constructor(
    @InjectScopedRepository(Task) private readonly tasks: ScopedRepository<Task>,
    @InjectScopedRepository(Project) readonly projects: ScopedRepository<Project>,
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
      const project = await this.projects.withManager(manager).save({});
      return this.tasks.withManager(manager).save({ title: 'Plan', assignee, project });
    });
  }
}

@Module({ imports: [OwnershipModule.forFeature([Task, Project])], providers: [TasksService] })
class TasksModule {}

it("runs the manual's examples", async () => {
  const { app, close } = await startApplication({ entities: [Project, Task], imports: [TasksModule] });
  const service = app.get(TasksService);
  const as = (id, work) => app.get(SecurityContext).runAs({ id, tenantId: 'acme' }, work);
  try {
    const { project } = await as('alice', () => service.start('alice'));
    await as('alice', () => service.add(project.id, 'Build'));
    await expect(as('bob', () => service.add(project.id, 'Spoil'))).rejects.toMatchObject({ status: 403 });
    expect(await as('alice', () => service.page(0))).toMatchObject([
      [{ title: 'Plan' }, { title: 'Build' }],
      2,
    ]);
    expect(await as('alice', () => service.assigned())).toMatchObject([{ title: 'Plan' }]);
    expect(await as('bob', () => service.page(0))).toEqual([[], 0]);
  } finally {
    await close();
  }
});
