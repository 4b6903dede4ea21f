import { Owned } from 'nestjs-ownership';
import {
  Column,
  DeleteDateColumn,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  Tree,
  TreeChildren,
  TreeParent,
} from 'typeorm';
import { dialect } from '../../support/database.js';
import { ALICE, BOB, describeOn, expectRefusal, outcomeOf, useApplication } from './use-application.js';
import { insertBuilder, relationOf } from './ways-to-write.js';

describeOn('postgres', 'mariadb')('returning', () => {
  @Entity()
  @Owned({ owner: 'ownerId', rules: { update: 'isAuthenticated()', delete: 'isAuthenticated()' } })
  class Ticket {
    @PrimaryColumn('int') id;
    @Column('int', { nullable: true }) ownerId;
    @Column('varchar', { default: '' }) text;
    @Column('int', { default: 0 }) flags;
    @DeleteDateColumn() deletedAt: Date;
  }

  const { scoped, stored, tables, asAlice, reset } = useApplication({
    owned: [Ticket],
    seed: (manager) =>
      manager.insert(Ticket, [
        { id: ALICE, ownerId: ALICE, text: 'her words' },
        { id: BOB, ownerId: BOB, text: 'his secret' },
      ]),
  });
  const builder = () => scoped(Ticket).createQueryBuilder();
  const flagged = (ids) => ids.map((id) => ({ id, flags: 1 }));
  const onBoth = [
    ['delete', (ids) => builder().delete().whereInIds(ids)],
    ['orUpdate', (ids) => insertBuilder(scoped(Ticket), flagged(ids)).orUpdate(['flags'], ['id'])],
  ];
  const onPostgres = [
    ['update', (ids) => builder().update().set({ flags: 1 }).whereInIds(ids)],
    ['softDelete', (ids) => builder().softDelete().whereInIds(ids)],
  ];

  describe.each([...onBoth, ...(dialect === 'postgres' ? onPostgres : [])] as [string, any][])(
    'of %s',
    (_, write) => {
      it.each([['*'], [['text']], ['text AS words']])(
        "gives her own text for %j, and never Bob's",
        async (returning) => {
          for (const ids of [[BOB], [ALICE, BOB]]) {
            const before = await tables();
            const statement = () => write(ids).returning(returning);
            const outcome = await outcomeOf(() => asAlice(() => statement().execute()));
            if (outcome.error) {
              expectRefusal(outcome);
              expect(await tables()).toEqual(before);
            } else {
              expect(JSON.stringify(outcome.value)).not.toContain('his secret');
            }
            await reset();
          }
          const { raw } = await asAlice(() => write([ALICE]).returning(returning).execute());
          expect(JSON.stringify(raw)).toContain('her words');
        },
      );

      it("is not needed to write Bob's ticket", async () => {
        const before = await stored(Ticket, BOB);
        await asAlice(() => write([BOB]).execute());
        expect(await stored(Ticket, BOB)).not.toEqual(before);
      });
    },
  );

  it.each([
    ['save', (row) => scoped(Ticket).save(row)],
    ['upsert', (row) => scoped(Ticket).upsert(row, ['id'])],
    ['softRemove', (row) => scoped(Ticket).softRemove(row)],
  ])(
    "copies nothing of Bob's ticket into the result of %s or the object that was passed",
    async (_, write) => {
      const row = { id: BOB, flags: 1 };
      const before = await stored(Ticket, BOB);
      const result = await asAlice(() => write(row));
      expect(JSON.stringify([result, row])).not.toContain('his secret');
      expect(await stored(Ticket, BOB)).not.toEqual(before);
    },
  );
});

describe.each(['materialized-path', 'closure-table'] as const)('a %s tree', (type) => {
  @Entity()
  @Tree(type)
  @Owned({ owner: 'ownerId' })
  class Folder {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @Column('varchar', { default: '' }) name;
    @TreeParent() parent: Folder;
    @TreeChildren() children: Folder[];
  }

  // Bob's 1 holds Alice's 2, which holds her 3 and 4. Her 5 holds Bob's 6, and her 7 holds her 8.
  const application = useApplication({
    owned: [Folder],
    async seed(manager) {
      const rows = [
        [1, BOB],
        [2, ALICE, 1],
        [3, ALICE, 2],
        [4, ALICE, 2],
        [5, ALICE],
        [6, BOB, 5],
        [7, ALICE],
        [8, ALICE, 7],
      ];
      for (const [id, ownerId, parentId] of rows)
        await manager.save(manager.create(Folder, { id, ownerId, parent: parentId && { id: parentId } }));
    },
  });
  const { scoped, plain, tables, asAlice, expectRefused, reset } = application;
  const load = (id, relations) => asAlice(() => scoped(Folder).findOne({ where: { id }, relations }));

  describe.each([
    ['the loaded object', (row) => row],
    ['a copy', (row) => ({ ...row })],
  ])('when %s is saved', (_, pass) => {
    it.each([
      ['parent', 2, null],
      ['children', 5, []],
    ])('keeps every parent and path, though it shows no %s', async (relation, id, seen) => {
      const expected = await tables();
      expected.folder.find((folder) => folder.id === id).name = 'renamed';
      const row = await load(id, { [relation]: true });
      expect(row[relation]).toEqual(seen);
      await asAlice(() => scoped(Folder).save(pass(Object.assign(row, { name: 'renamed' }))));
      expect(await tables()).toEqual(expected);
      await expectRefused(() => scoped(Folder).save({ id: 1, name: 'renamed' }));
    });
  });

  it("moves her subtree beneath her folder as TypeORM does, but not beneath Bob's", async () => {
    const move = (folders, id) => folders.save(folders.create({ id: 7, parent: { id } }));
    await expectRefused(() => move(scoped(Folder), 1));
    await asAlice(() => move(scoped(Folder), 3));
    const moved = await tables();
    await reset();
    await move(plain(Folder), 3);
    expect(moved).toEqual(await tables());
  });

  if (type !== 'materialized-path') return;

  it("does not rewrite the path of Bob's folder by moving hers above it", async () => {
    const move = (id) => scoped(Folder).save(scoped(Folder).create({ id, parent: { id: 3 } }));
    await expectRefused(() => move(5));
    await asAlice(() => move(7));
    expect((await tables()).folder.at(-1)).toMatchObject({ id: 8, mpath: '1.2.3.7.8.' });
  });
});

describe('a list with rows that the caller cannot see', () => {
  @Entity()
  @Owned({ owner: 'ownerId' })
  class Note {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @ManyToMany(() => Label, (label) => label.notes) @JoinTable() labels;
    @OneToMany(() => Remark, (remark) => remark.note) remarks;
    @OneToMany(() => Draft, (draft) => draft.note) drafts;
  }

  @Entity()
  @Owned({ owner: 'ownerId' })
  class Label {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @ManyToMany(() => Note, (note) => note.labels) notes;
  }

  @Entity()
  @Owned({ owner: 'ownerId' })
  class Remark {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @ManyToOne(() => Note, (note) => note.remarks) note;
  }

  @Entity()
  @Owned({ owner: 'ownerId' })
  class Draft {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @ManyToOne(() => Note, (note) => note.drafts, { orphanedRowAction: 'delete' }) note;
  }

  @Entity()
  @Owned({ owner: 'id' })
  class Person {
    @PrimaryColumn('int') id;
  }

  @Entity()
  @Owned({ owner: 'members' })
  class Board {
    @PrimaryColumn('int') id;
    @ManyToMany(() => Person) @JoinTable() members;
  }

  // Odd rows are Alice's and even ones Bob's. Each list of row 1 holds rows 1 and 2.
  const { scoped, linked, asAlice, expectRefused } = useApplication({
    owned: [Note, Label, Remark, Draft, Person, Board],
    async seed(manager) {
      for (const entity of [Note, Label, Remark, Draft])
        await manager.insert(
          entity,
          [1, 2, 3, 4].map((id) => ({ id, ownerId: id % 2 ? ALICE : BOB })),
        );
      for (const relation of ['labels', 'remarks', 'drafts'])
        await relationOf(manager.getRepository(Note), relation, 1).add([1, 2]);
      await relationOf(manager.getRepository(Label), 'notes', 1).add(2);
      await manager.insert(Person, [{ id: ALICE }, { id: BOB }]);
      await manager.save(Board, { id: 1, members: [{ id: ALICE }, { id: BOB }] });
    },
  });
  const load = (entity, relation) =>
    asAlice(() => scoped(entity).findOne({ where: { id: 1 }, relations: { [relation]: true } }));

  describe.each([
    ['a many-to-many', Note, 'labels'],
    ['the inverse side of a many-to-many', Label, 'notes'],
    ['a one-to-many', Note, 'remarks'],
    ['a one-to-many that deletes its orphans', Note, 'drafts'],
  ])('of %s', (_, entity, relation) => {
    it.each([
      ['the loaded object', (row, list) => Object.assign(row, { [relation]: list })],
      ['a copy', (row, list) => ({ ...row, [relation]: list })],
      ['an object made afresh', (row, list) => ({ id: 1, [relation]: list.map(({ id }) => ({ id })) })],
    ])('keeps them when %s is saved, while those that she sees come and go', async (_, withList) => {
      const save = async (change) => {
        const row = await load(entity, relation);
        return scoped(entity).save(withList(row, change(row[relation])));
      };
      await asAlice(() => save((seen) => [...seen]));
      expect(await linked(entity, 1, relation)).toEqual([1, 2]);
      await expectRefused(() => save((seen) => [...seen, { id: 4 }]));
      await asAlice(() => save((seen) => [...seen, { id: 3 }]));
      expect(await linked(entity, 1, relation)).toEqual([1, 2, 3]);
      await asAlice(() => save(() => []));
      expect(await linked(entity, 1, relation)).toEqual([2]);
    });
  });

  it('keeps a hidden member when the loaded list is saved, but not when the list is made afresh', async () => {
    const board = await load(Board, 'members');
    expect(board.members).toMatchObject([{ id: ALICE }]);
    await asAlice(() => scoped(Board).save(board));
    expect(await linked(Board, 1, 'members')).toEqual([ALICE, BOB]);
    await asAlice(() => scoped(Board).save({ id: 1, members: [{ id: ALICE }] }));
    expect(await linked(Board, 1, 'members')).toEqual([ALICE]);
  });
});

describe('a reference to a hidden row that shares a column with the key', () => {
  @Entity()
  @Owned({ owner: 'ownerId', tenant: 'orgId' })
  class Customer {
    @PrimaryColumn('int') orgId;
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
  }

  @Entity()
  @Owned({ owner: 'ownerId', tenant: 'orgId' })
  class Invoice {
    @PrimaryColumn('int') orgId;
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @Column('varchar', { default: '' }) name;
    @Column('int', { nullable: true }) customerId;

    @ManyToOne(() => Customer)
    @JoinColumn([
      { name: 'orgId', referencedColumnName: 'orgId' },
      { name: 'customerId', referencedColumnName: 'id' },
    ])
    customer;
  }

  const { scoped, stored, asAlice, expectRefused } = useApplication({
    owned: [Customer, Invoice],
    tenantId: 7,
    async seed(manager) {
      await manager.insert(
        Customer,
        [ALICE, BOB, BOB].map((ownerId, at) => ({ orgId: 7, id: at + 1, ownerId })),
      );
      await manager.insert(Invoice, { orgId: 7, id: 1, ownerId: ALICE, customerId: 2 });
    },
  });

  it.each([
    ['the loaded object', (row) => row],
    ['a copy', (row) => ({ ...row })],
    ['a list', (row) => [row]],
  ])('stays when %s is saved, and cannot be changed to another hidden row', async (_, pass) => {
    const row = await asAlice(() =>
      scoped(Invoice).findOne({ where: { id: 1 }, relations: { customer: true } }),
    );
    expect(row.customer).toBeNull();
    await asAlice(() => scoped(Invoice).save(pass(Object.assign(row, { name: 'renamed' }))));
    expect(await stored(Invoice, 1)).toMatchObject({ name: 'renamed', orgId: 7, customerId: 2 });

    const repoint = (id) => scoped(Invoice).update({ orgId: 7, id: 1 }, { customer: { orgId: 7, id } });
    await expectRefused(() => repoint(3));
    await asAlice(() => repoint(1));
    expect(await stored(Invoice, 1)).toMatchObject({ orgId: 7, customerId: 1 });
  });
});

describe('a reference that relation() sets to the value that it has', () => {
  @Entity()
  @Owned({ owner: 'ownerId' })
  class Memo {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @ManyToOne(() => Memo) previous;
  }

  const { scoped, asBob, expectRefused } = useApplication({
    owned: [Memo],
    seed: (manager) =>
      manager.insert(Memo, [
        { id: 1, ownerId: BOB },
        { id: 2, ownerId: BOB, previous: { id: 1 } },
      ]),
  });

  it("passes for the row's owner, and does not tell a stranger that a guess was right", async () => {
    const set = (id) => scoped(Memo).createQueryBuilder().relation('previous').of(2).set(id);
    for (const guess of [1, 2, null]) await expectRefused(() => set(guess));
    await expect(asBob(() => set(1))).resolves.toBeUndefined();
  });
});
