import { Injectable } from '@nestjs/common';
import { Authorizer, Owned } from 'nestjs-ownership';
import { withMockUser } from 'nestjs-ownership/testing';
import { ChildEntity, Column, Entity, ManyToOne, PrimaryColumn, TableInheritance } from 'typeorm';
import { startApplication } from '../../support/application.js';

@Injectable()
class Plans {
  isPaid(id) {
    if (id !== 'alice') throw new Error('There is no such customer.');
    return true;
  }
}

@Entity()
@Owned({
  owner: 'ownerId',
  tenant: 'company',
  rules: { read: "isOwner() or hasPermission(this.parent, 'read')" },
})
class Folder {
  @PrimaryColumn('int') id: number;
  @Column() ownerId: string;
  @Column('varchar', { nullable: true }) company: string;
  @ManyToOne(() => Folder) parent: any;
}

@Entity()
@TableInheritance({ column: { name: 'kind', type: 'varchar' } })
@Owned({
  owner: 'ownerId',
  rules: {
    read: "hasPermission(this.folder, 'update')",
    print: "(isOwner() and @plans.isPaid(principal.id)) or this.name matches '[A-Z]+'",
  },
})
class Paper {
  @PrimaryColumn('int') id: number;
  @Column() ownerId: string;
  @Column() name: string;
  @ManyToOne(() => Folder) folder: any;
}

@ChildEntity()
@Owned({ rules: { read: 'this.isPinned' } })
class Notice extends Paper {
  @Column('boolean', { nullable: true }) isPinned: boolean;
}

@Entity()
@Owned({ tenant: 'company', shared: 'this.company == null' })
class Template {
  @PrimaryColumn('int') id: number;
  @Column('varchar', { nullable: true }) company: string;
}

let app, close;
const explain = async (id, action, entity, row) =>
  String(
    await withMockUser({ id, tenantId: 'acme' }, () => app.get(Authorizer).explain(action, entity, row)),
  ).split('\n');

beforeAll(async () => {
  let dataSource;
  ({ app, dataSource, close } = await startApplication({
    entities: [Folder, Paper, Notice, Template],
    providers: [Plans],
  }));
  const { manager } = dataSource;
  await manager.insert(Folder, { id: 1, ownerId: 'alice', company: 'acme' });
  await manager.insert(Folder, { id: 2, ownerId: 'bob', company: 'acme', parent: { id: 1 } });
  await manager.insert(Folder, { id: 3, ownerId: 'bob', company: 'acme' });
  await manager.update(Folder, 3, { parent: { id: 3 } });
  await manager.insert(Template, { id: 1, company: null });
  await manager.insert(Paper, { id: 1, ownerId: 'alice', name: 'plan', folder: { id: 2 } });
  await manager.insert(Notice, { id: 2, ownerId: 'alice', name: 'NEWS', isPinned: true });
});
afterAll(() => close());

it("follows hasPermission into the related row's policy", async () => {
  expect(await explain('alice', 'read', Paper, 1)).toEqual([
    "✗ hasPermission(this.folder, 'update')",
    '  ✗ update Folder',
    '    ✓ tenant boundary: company',
    '    ✗ isOwner()',
  ]);
  expect(await explain('alice', 'read', Folder, 2)).toEqual([
    '✓ read Folder',
    '  ✓ tenant boundary: company',
    "  ✓ isOwner() or hasPermission(this.parent, 'read')",
    '    ✗ isOwner()',
    "    ✓ hasPermission(this.parent, 'read')",
    '      ✓ read Folder',
    '        ✓ tenant boundary: company',
    "        ✓ isOwner() or hasPermission(this.parent, 'read')",
    '          ✓ isOwner()',
    "          ? hasPermission(this.parent, 'read')",
  ]);
});

it("shows the rule of the row's own class", async () => {
  expect(await explain('bob', 'read', Paper, 2)).toEqual(['✓ this.isPinned']);
});

it('explains a rule that is judged in memory, and takes a part that throws alone as unknown', async () => {
  expect(await explain('bob', 'print', Paper, 1)).toEqual([
    "✗ (isOwner() and @plans.isPaid(principal.id)) or this.name matches '[A-Z]+'",
    '  ✗ isOwner() and @plans.isPaid(principal.id)',
    '    ✗ isOwner()',
    '    ? @plans.isPaid(principal.id)',
    "  ✗ this.name matches '[A-Z]+'",
  ]);
  expect((await explain('alice', 'print', Paper, 1)).map((line) => line.trim()[0]).join('')).toBe('✓✓✓✓✗');
});

it('ends at a cycle in the data', async () => {
  expect((await explain('alice', 'read', Folder, 3)).slice(2)).toEqual([
    "  ✗ isOwner() or hasPermission(this.parent, 'read')",
    '    ✗ isOwner()',
    "    ✗ hasPermission(this.parent, 'read')",
  ]);
});

it('shows a shared row passing the tenant boundary, for read alone', async () => {
  expect(await explain('alice', 'read', Template, 1)).toEqual([
    '✓ read Template',
    '  ✓ tenant boundary: company',
    "    ✗ in the caller's tenant",
    '    ✓ shared',
    '      ✓ this.company == null',
    '  ✓ isAuthenticated()',
  ]);
  expect(await explain('alice', 'update', Template, 1)).toEqual([
    '✗ update Template',
    '  ✗ tenant boundary: company',
    '  ✓ isAuthenticated()',
  ]);
});
