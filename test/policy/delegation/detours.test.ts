import { Owned } from 'nestjs-ownership';
import { Column, Entity, JoinTable, ManyToMany, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { ALICE, BOB, useApplication } from '../../scope/writes/use-application.js';
import { waysToRepoint } from '../../scope/writes/ways-to-write.js';
import { withoutJit } from '../../support/database.js';

@Entity()
@Owned({
  rules: {
    read: "isOwner() or this.id == 7 or hasPermission(this.parent, 'read')",
    update: "isOwner() or hasPermission(this.parent, 'update')",
  },
})
class Board {
  @PrimaryColumn('int') id: number;
  @Column('int') ownerId: number;
  @ManyToOne(() => Board) parent: any;
}

abstract class OnBoard {
  @PrimaryColumn('int') id: number;
  @Column('int', { nullable: true }) boardId: number;
  @ManyToOne(() => Board) board: any;
}

@Entity()
class Lane extends OnBoard {}

@Entity()
class Label extends OnBoard {}

@Entity()
class Sprint extends OnBoard {}

@Entity()
class Step {
  @PrimaryColumn('int') id: number;
  @Column('int', { nullable: true }) sprintId: number;
  @ManyToOne(() => Sprint) sprint: any;
}

@Entity()
class Placement {
  @PrimaryColumn('int') id: number;
  @ManyToOne(() => Card, 'placements') card: any;
  @ManyToOne(() => Lane) lane: any;
}

@Entity()
class Share extends OnBoard {
  @ManyToOne(() => Card, 'shares') card: any;
}

@Entity()
@Owned({
  rules: {
    read: `!this.placements.?[hasPermission(lane.board, 'read')].empty
      or !this.labels.?[hasPermission(board, 'read')].empty
      or !this.shares.?[hasPermission(board, 'read')].empty
      or hasPermission(this.step.sprint.board, 'read')`,
  },
})
class Card {
  @PrimaryColumn('int') id: number;
  @Column('int') ownerId: number;
  @OneToMany(() => Placement, 'card') placements: any;
  @OneToMany(() => Share, 'card') shares: any;
  @ManyToMany(() => Label) @JoinTable() labels: any;
  @ManyToOne(() => Step) step: any;
}

// Alice inherits the boards 1 and 3 from far above, and anyone reads board 7. The rows with the id 2 lead to Bob's.
const { scoped, plain, stored, asAlice, expectRefused } = useApplication({
  owned: [Board, Card],
  open: [Lane, Label, Sprint, Step, Placement, Share],
  database: withoutJit,
  async seed(manager) {
    const ids = [1, 2, 3];
    await manager.insert(Board, [
      { id: 6, ownerId: ALICE },
      ...[5, 4].map((id) => ({ id, ownerId: BOB, parent: { id: id + 1 } })),
      ...[1, 3].map((id) => ({ id, ownerId: BOB, parent: { id: 4 } })),
      ...[2, 7].map((id) => ({ id, ownerId: BOB })),
    ]);
    for (const entity of [Lane, Label, Sprint])
      await manager.insert(
        entity,
        ids.map((id) => ({ id, boardId: id })),
      );
    await manager.insert(
      Step,
      ids.map((id) => ({ id, sprintId: id })),
    );
    await manager.save(Card, { id: 2, ownerId: BOB, step: { id: 2 }, labels: [{ id: 2 }] });
    await manager.insert(Placement, { id: 2, card: { id: 2 }, lane: { id: 2 } });
  },
});

describe.each([
  ['behind a list', Lane, 'board'],
  ['behind a join table', Label, 'board'],
  ['before another such row', Step, 'sprint'],
])("a row with no policy %s, through which a stranger's rows delegate", (_, entity, relation) => {
  const rows = () => scoped(Card).manager.getRepository(entity);

  it.each(waysToRepoint)('cannot be taken by %s', async (_, repoint) => {
    await expectRefused(() => repoint(rows(), 2, relation, 3));
    await asAlice(() => repoint(rows(), 1, relation, 3));
    expect(await stored(entity, 1)).toMatchObject({ [`${relation}Id`]: 3 });
  });

  it('cannot be let go by a stranger, nor taken once it leads nowhere', async () => {
    await expectRefused(() => rows().update(2, { [relation]: null }));
    await expectRefused(() => rows().delete(2));
    await plain(entity).update(2, { [relation]: null });
    await expectRefused(() => rows().update(2, { [relation]: { id: 3 } }));
  });
});

it("lets a card's owner, and nobody else, share it with a board that they only read", async () => {
  await plain(Card).insert({ id: 1, ownerId: ALICE, step: { id: 1 } });
  const share = (card, boardId) => scoped(Card).manager.insert(Share, { id: 1, boardId, card: { id: card } });
  await expectRefused(() => share(2, 1));
  await asAlice(() => share(1, 7));
});
