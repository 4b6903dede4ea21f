import { Owned } from 'nestjs-ownership';
import { Column, DeleteDateColumn, Entity, Index, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { ALICE, BOB, CAROL, useApplication } from '../../scope/writes/use-application.js';
import { withoutJit } from '../../support/database.js';

@Entity()
@Owned<Folder>({
  rules: {
    read: "isOwner() or !this.guests.?[userId == authentication.id].empty or hasPermission(this.parent, 'read')",
    update: "isOwner() or hasPermission(this.parent, 'update')",
    create: "this.parent == null or hasPermission(this.parent, 'fill')",
    delete: "!this.pinned and hasPermission(this, 'update')",
    fill: "!this.full and hasPermission(this, 'update')",
  },
})
export class Folder {
  @PrimaryColumn('int') id: number;
  @Index() @Column('int', { nullable: true }) ownerId: number;
  @Column('int', { default: 0 }) size: number;
  @Column('boolean', { default: false }) pinned: boolean;
  @Column('boolean', { default: false }) full: boolean;
  @DeleteDateColumn() deletedAt: Date;
  @Column('int', { nullable: true }) parentId: number;
  @ManyToOne(() => Folder, 'children') parent: any;
  @OneToMany(() => Folder, 'parent', { cascade: true }) children: any;
  @OneToMany(() => Guest, 'folder') guests: any;
  @OneToMany(() => Sheet, 'folder') sheets: any;
}

@Entity()
@Owned<Guest>({ owner: 'folder.ownerId' })
export class Guest {
  @PrimaryColumn('int') id: number;
  @Column('int') userId: number;
  @DeleteDateColumn() deletedAt: Date;
  @ManyToOne(() => Folder, 'guests') folder: any;
}

const inFolder = (action) => `hasPermission(this.folder, '${action}')`;

@Entity()
@Owned<Sheet>({
  rules: {
    read: inFolder('read'),
    update: inFolder('update'),
    create: inFolder('fill'),
    delete: `!this.pinned and ${inFolder('update')}`,
  },
})
export class Sheet {
  @PrimaryColumn('int') id: number;
  @Column('int', { default: 0 }) size: number;
  @Column('boolean', { default: false }) pinned: boolean;
  @DeleteDateColumn() deletedAt: Date;
  @Column('int', { nullable: true }) folderId: number;
  @ManyToOne(() => Folder, 'sheets') folder: any;
}

export const [HOME, WORK, PLANS, FULL, PINNED, BOBS, VISITED, BELOW_VISITED] = [1, 2, 3, 4, 5, 6, 7, 8];

/** Alice owns HOME alone, and is a guest in Bob's VISITED. Each folder holds a sheet with the same id. */
const folders = [
  { id: HOME, ownerId: ALICE },
  { id: WORK, ownerId: CAROL, parentId: HOME },
  { id: PLANS, ownerId: CAROL, parentId: WORK },
  { id: FULL, ownerId: CAROL, parentId: HOME, full: true },
  { id: PINNED, ownerId: CAROL, parentId: HOME, pinned: true },
  { id: BOBS, ownerId: BOB },
  { id: VISITED, ownerId: BOB, parentId: BOBS },
  { id: BELOW_VISITED, ownerId: BOB, parentId: VISITED },
];

export function useDrive() {
  return useApplication({
    owned: [Folder, Guest, Sheet],
    database: withoutJit,
    async seed(manager) {
      await manager.insert(Folder, structuredClone(folders));
      await manager.insert(Guest, { id: 1, userId: ALICE, folder: { id: VISITED } });
      await manager.insert(
        Sheet,
        folders.map(({ id, pinned }) => ({ id, folderId: id, pinned })),
      );
    },
  });
}
