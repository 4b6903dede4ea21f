import { Owned } from 'nestjs-ownership';
import { Column, DeleteDateColumn, Entity, ManyToOne, PrimaryColumn } from 'typeorm';
import { ALICE, BOB, useApplication } from '../../scope/writes/use-application.js';
import { waysToRepoint } from '../../scope/writes/ways-to-write.js';
import { withoutJit } from '../../support/database.js';

@Entity()
@Owned({
  rules: {
    read: "isOwner() or hasPermission(this.parent, 'read')",
    update: "isOwner() or hasPermission(this.parent, 'update')",
    create: "hasPermission(this, 'update')",
  },
})
class Board {
  @PrimaryColumn('int') id: number;
  @Column('int') ownerId: number;
  @ManyToOne(() => Board) parent: any;
}

@Entity()
class Lane {
  @PrimaryColumn('int') id: number;
  @Column('int') boardId: number;
  @ManyToOne(() => Board) board: any;
}

@Entity()
@Owned({ rules: { read: "hasPermission(this.lane.board, 'read')" } })
class Card {
  @PrimaryColumn('int') id: number;
  @ManyToOne(() => Lane) lane: any;
}

@Entity()
class Stage {
  @PrimaryColumn('int') id: number;
  @Column('boolean', { default: true }) open: boolean;
}

@Entity()
@Owned({
  rules: {
    update: 'isOwner() and this.stage.open',
    rename: "hasPermission(this, 'update')",
    delete: 'this.id == 1',
  },
  fields: { score: { read: "hasPermission(this.board, 'update')" } },
})
class Entry {
  @PrimaryColumn('int') id: number;
  @Column('int') ownerId: number;
  @Column('int', { default: 0 }) score: number;
  @ManyToOne(() => Stage) stage: any;
  @ManyToOne(() => Board) board: any;
}

@Entity()
@Owned({ rules: { update: 'isOwner() or this.parent == null', delete: 'isOwner() or this.parent == null' } })
class Topic {
  @PrimaryColumn('int') id: number;
  @Column('int') ownerId: number;
  @Column('int', { default: 0 }) views: number;
  @DeleteDateColumn() deletedAt: Date;
  @ManyToOne(() => Topic, { onDelete: 'SET NULL' }) parent: any;
}

// Alice owns board 1, and so inherits 2 to 5. Board 6 is Bob's.
const [DEEP, BOBS] = [5, 6];

const { scoped, plain, stored, asAlice, expectRefused } = useApplication({
  owned: [Board, Card, Entry, Topic],
  open: [Lane, Stage],
  database: withoutJit,
  async seed(manager) {
    await manager.insert(Board, [
      { id: 1, ownerId: ALICE },
      ...[2, 3, 4, DEEP].map((id) => ({ id, ownerId: BOB, parent: { id: id - 1 } })),
      { id: BOBS, ownerId: BOB },
    ]);
    await manager.insert(Lane, [
      { id: 1, boardId: 2 },
      { id: 2, boardId: BOBS },
    ]);
    await manager.insert(Card, { id: 1, lane: { id: 2 } });
    await manager.insert(Stage, [{ id: 1 }, { id: 2 }]);
    await manager.insert(
      Entry,
      [1, 2].map((id) => ({ id, ownerId: ALICE, stage: { id: 1 }, board: { id: BOBS } })),
    );
  },
});

it.each(waysToRepoint)(
  "keeps a row with no policy, through which a stranger's rows delegate, from being taken by %s",
  async (_, repoint) => {
    const lanes = () => scoped(Card).manager.getRepository(Lane);
    await expectRefused(() => repoint(lanes(), 2, 'board', DEEP));
    await asAlice(() => repoint(lanes(), 1, 'board', DEEP));
    expect(await stored(Lane, 1)).toMatchObject({ boardId: DEEP });
  },
);

it("counts a reference that only a field's rule delegates through as a move", async () => {
  await expectRefused(() => scoped(Entry).update(2, { board: { id: DEEP } }));
  expect(await asAlice(() => scoped(Entry).update(1, { board: { id: DEEP } }))).toMatchObject({
    affected: 1,
  });
});

it('counts no reference as a move because a rule asks for another action on the row itself', async () => {
  expect(await asAlice(() => scoped(Entry).update(2, { stage: { id: 2 } }))).toMatchObject({ affected: 1 });
});

it('judges a new row by a recursive rule that its create rule asks of the row itself', async () => {
  await expectRefused(() => scoped(Board).insert({ id: 20, ownerId: BOB }));
  await asAlice(() => scoped(Board).insert({ id: 20, ownerId: ALICE }));
  await asAlice(() => scoped(Board).insert({ id: 21, ownerId: BOB, parent: { id: DEEP } }));
});

it.each([
  ['updateAll', (topics) => topics.updateAll({ views: 1 })],
  ['softDelete', (topics) => topics.softDelete([1, 2])],
  ['deleteAll', (topics) => topics.deleteAll()],
])('does not let %s take a parent that it has just changed for no parent', async (_, write) => {
  await plain(Topic).insert([
    { id: 1, ownerId: ALICE },
    { id: 2, ownerId: BOB, parent: { id: 1 } },
  ]);
  expect(await asAlice(() => write(scoped(Topic)))).toMatchObject({ affected: 1 });
  expect(await stored(Topic, 2)).toMatchObject({ views: 0, deletedAt: null });
});
