import { Body, Controller, Get, ParseIntPipe, Put } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { Owned, Scoped, VerifiedEntity, VerifyOwnership } from 'nestjs-ownership';
import {
  Column,
  Entity,
  Index,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  Repository,
} from 'typeorm';
import { useRecipe } from './use-recipe.js';

@Entity()
@Owned({
  owner: 'ownerId',
  rules: {
    read: "isOwner() or !this.guests.?[userId == principal.id].empty or hasPermission(this.parent, 'read')",
    create: "isOwner() and (this.parentId == null or hasPermission(this.parent, 'update'))",
  },
})
class Folder {
  @PrimaryGeneratedColumn() id: number;
  @Column() ownerId: string;
  @Column() name: string;
  @Index() @Column({ nullable: true }) parentId: number;
  @ManyToOne(() => Folder) parent: Folder;
  @OneToMany(() => Guest, 'folder') guests: Guest[];
}

@Entity()
@Owned({ owner: 'folder.ownerId' })
class Guest {
  @PrimaryColumn() userId: string;
  @PrimaryColumn() folderId: number;
  @ManyToOne(() => Folder, 'guests', { onDelete: 'CASCADE' }) folder: Folder;
}

@Entity()
@Owned({ owner: 'folder.ownerId', rules: { read: "hasPermission(this.folder, 'read')" } })
class Upload {
  @PrimaryGeneratedColumn() id: number;
  @Column() name: string;
  @Index() @ManyToOne(() => Folder, { nullable: false }) folder: Folder;
}

@Controller('folders')
@Scoped()
class FoldersController {
  constructor(@InjectRepository(Folder) private readonly folders: Repository<Folder>) {}

  @Get()
  list() {
    return this.folders.find({ order: { name: 'ASC' } });
  }

  @Put(':id/parent')
  @VerifyOwnership(Folder, 'id')
  move(@VerifiedEntity() folder: Folder, @Body('parentId', ParseIntPipe) parentId: number) {
    return this.folders.save({ id: folder.id, parentId });
  }
}

const { call, run, refuses, unscoped } = useRecipe({
  entities: [Folder, Guest, Upload],
  controllers: [FoldersController],
});
let home, work, plans, drafts, bobs;
const add = (caller, name, parent?) =>
  run(caller, (manager) => manager.save(Folder, { name, parentId: parent?.id }));
const move = (caller, folder, parent) =>
  call(caller, `PUT /folders/${folder.id}/parent`, { parentId: parent.id });
const foldersOf = async (caller) =>
  (await call(caller, 'GET /folders').expect(200)).body.map(({ name }) => name);

beforeEach(async () => {
  await unscoped().deleteAll(Upload);
  await unscoped().updateAll(Folder, { parentId: null });
  await unscoped().deleteAll(Folder);
  home = await add('alice', 'home');
  work = await add('alice', 'work', home);
  plans = await add('alice', 'plans', work);
  drafts = await add('alice', 'drafts', plans);
  bobs = await add('bob', 'bobs');
  await run('alice', (manager) => manager.save(Guest, { folderId: work.id, userId: 'bob' }));
});

it('shows a guest the folder and all beneath it, but nothing above', async () => {
  await run('alice', (manager) =>
    manager.save(
      Upload,
      [home, drafts].map((folder) => ({ name: folder.name, folder })),
    ),
  );
  expect(await foldersOf('bob')).toEqual(['bobs', 'drafts', 'plans', 'work']);
  expect(await run('bob', (manager) => manager.find(Upload))).toMatchObject([{ name: 'drafts' }]);
  expect(await foldersOf('mallory')).toEqual([]);
});

it('lets a guest add no folder, upload or guest', async () => {
  await refuses('bob', (manager) => manager.save(Folder, { name: 'new', parentId: plans.id }));
  await refuses('bob', (manager) => manager.save(Upload, { name: 'new', folder: plans }));
  await refuses('bob', (manager) => manager.save(Guest, { folderId: plans.id, userId: 'mallory' }));
  await refuses('bob', (manager) => manager.save(Guest, { folderId: home.id, userId: 'bob' }));
});

it("moves a folder only among its owner's folders, and access follows the move", async () => {
  await move('bob', plans, bobs).expect(403);
  await move('bob', bobs, plans).expect(403);
  await move('alice', plans, home).expect(200);
  expect(await foldersOf('bob')).toEqual(['bobs', 'work']);
});

it('grants nothing by a cycle', async () => {
  await move('alice', plans, drafts).expect(200);
  expect(await foldersOf('bob')).toEqual(['bobs', 'work']);
  expect(await foldersOf('alice')).toEqual(['drafts', 'home', 'plans', 'work']);
});
