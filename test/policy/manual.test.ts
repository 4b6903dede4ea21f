import { Injectable } from '@nestjs/common';
import { Authorizer, Owned, SecurityContext } from 'nestjs-ownership';
import { Column, Entity, JoinTable, ManyToMany, ManyToOne, PrimaryColumn } from 'typeorm';
import { startApplication } from '../support/application.js';

@Entity()
class User {
  @PrimaryColumn() id: number;
}

@Entity()
class Project {
  @PrimaryColumn() id: number;
  @Column() organizationId: number;
  @ManyToMany(() => User) @JoinTable() members: User[];
}

@Entity()
@Owned<Task>({
  owner: 'project.members',
  tenant: 'project.organizationId',
  rules: {
    update: 'isOwner() and !this.locked',
    approve: "hasRole('MANAGER') and this.budget <= principal.limit",
  },
})
class Task {
  @PrimaryColumn() id: number;
  @Column() locked: boolean;
  @Column() budget: number;
  @ManyToOne(() => Project) project: Project;
}

@Injectable()
class TasksService {
  constructor(private readonly authorizer: Authorizer) {}

  async describe(id: string) {
    await this.authorizer.require('read', Task, id);
    return { canApprove: await this.authorizer.can('approve', Task, id) };
  }
}

it('warns of a rule whose name is nearly that of a standard action', async () => {
  @Entity()
  @Owned({ rules: { udpate: 'denyAll', send: 'denyAll', relate: 'denyAll' } })
  class Letter {
    @PrimaryColumn() id: number;
    @Column() ownerId: number;
  }
  const { logger, close } = await startApplication({ entities: [Letter] });
  await close();
  expect(logger.warnings).toEqual([
    expect.stringMatching(/Letter: the rule 'udpate' is not used for 'update'/),
  ]);
});

it("gives the manual's example the answers that it promises", async () => {
  const { app, dataSource, close } = await startApplication({
    entities: [User, Project, Task],
    providers: [TasksService],
  });
  try {
    await dataSource.manager.save(User, [{ id: 1 }, { id: 2 }]);
    await dataSource.manager.save(Project, { id: 1, organizationId: 1, members: [{ id: 1 }] });
    await dataSource.manager.save(Task, { id: 1, locked: false, budget: 500, project: { id: 1 } });
    const describeAs = (identity, limit) =>
      app
        .get(SecurityContext)
        .runAs({ tenantId: 1, roles: ['MANAGER'], principal: { limit }, ...identity }, () =>
          app.get(TasksService).describe('1'),
        );

    expect(await describeAs({ id: 1 }, 500)).toEqual({ canApprove: true });
    expect(await describeAs({ id: 1 }, 499)).toEqual({ canApprove: false });
    await expect(describeAs({ id: 2 }, 500)).rejects.toMatchObject({ status: 403 });
    await expect(describeAs({ id: 1, tenantId: 2 }, 500)).rejects.toMatchObject({ status: 403 });
  } finally {
    await close();
  }
});

@Entity()
@Owned<Folder>({
  owner: 'ownerId',
  rules: {
    read: "isOwner() or hasPermission(this.parent, 'read')",
    update: "isOwner() or hasPermission(this.parent, 'update')",
    create: "this.parent == null or hasPermission(this.parent, 'update')",
  },
})
class Folder {
  @PrimaryColumn() id: number;
  @Column() ownerId: number;
  @ManyToOne(() => Folder) parent: Folder;
}

@Entity()
@Owned<Upload>({
  rules: {
    read: "hasPermission(this.folder, 'read')",
    create: "hasPermission(this.folder, 'update')",
  },
})
class Upload {
  @PrimaryColumn() id: number;
  @ManyToOne(() => Folder) folder: Folder;
}

it("gives the manual's uploads to whoever owns a folder above them", async () => {
  const { app, dataSource, close } = await startApplication({ entities: [Folder, Upload] });
  try {
    await dataSource.manager.insert(Folder, [
      { id: 1, ownerId: 1 },
      { id: 2, ownerId: 2, parent: { id: 1 } },
    ]);
    await dataSource.manager.insert(Upload, { id: 1, folder: { id: 2 } });
    const mayRead = (id) =>
      app.get(SecurityContext).runAs({ id }, () => app.get(Authorizer).can('read', Upload, 1));
    expect([await mayRead(1), await mayRead(2), await mayRead(3)]).toEqual([true, true, false]);
  } finally {
    await close();
  }
});
