// Parts of a statement's text are kept from one call to the next. None may reach a statement that it does not fit.
import { Owned } from 'nestjs-ownership';
import { Column, Entity, PrimaryColumn, VirtualColumn } from 'typeorm';
import { ALICE, BOB, useApplication } from '../writes/use-application.js';

let factor = 1;

@Entity()
@Owned({ owner: 'ownerId' })
class Card {
  @PrimaryColumn('int') id;
  @Column('int') ownerId;
  @Column('int', { name: 'card_value' }) value;
}

@Entity()
@Owned({ owner: 'ownerId' })
class Coin {
  @PrimaryColumn('int') id;
  @Column('int') ownerId;
  @Column('int', { name: 'coin_value' }) value;
  @VirtualColumn('int', { query: () => `SELECT ${factor}` }) factor;
}

@Entity('sheet')
class Front {
  @PrimaryColumn('int') id;
  @Column('int', { name: 'front' }) value;
  @Column('int') back;
}

@Entity('sheet', { synchronize: false })
class Back {
  @PrimaryColumn('int') id;
  @Column('int', { name: 'back' }) value;
}

const { scoped, plain, asAlice, asBob } = useApplication({
  owned: [Card, Coin],
  open: [Front, Back],
  async seed(manager) {
    await manager.insert(Front, [
      { id: 1, value: 5, back: 0 },
      { id: 2, value: 0, back: 5 },
    ]);
    for (const entity of [Card, Coin]) {
      await manager.insert(entity, [
        { id: 1, ownerId: ALICE, value: 5 },
        { id: 2, ownerId: BOB, value: 5 },
      ]);
    }
  },
});

it("reads one text by each entity's own column names, and for each caller", async () => {
  const ids = async (entity, alias) =>
    (await scoped(entity).createQueryBuilder(alias).where(`${alias}.value = 5`).getMany()).map(
      ({ id }) => id,
    );
  for (const alias of ['it', 'other', 'it']) {
    for (const entity of [Card, Coin, Card]) {
      expect(await asAlice(() => ids(entity, alias))).toEqual([1]);
      expect(await asBob(() => ids(entity, alias))).toEqual([2]);
    }
  }
});

it('tells two entities of one table apart, though their statements read alike', async () => {
  const ids = (entity) =>
    scoped(Card)
      .manager.createQueryBuilder(entity, 'it')
      .select('it.id', 'id')
      .where('it.value = 5')
      .getRawMany();
  expect(await asAlice(() => ids(Front))).toEqual([{ id: 1 }]);
  expect(await asAlice(() => ids(Back))).toEqual([{ id: 2 }]);
});

it("asks for a virtual column's SQL each time", async () => {
  for (factor of [2, 3]) expect(await asAlice(() => scoped(Coin).find())).toMatchObject([{ id: 1, factor }]);
});

it('leaves out a column that has ceased to be selected', async () => {
  const read = () => asAlice(() => scoped(Card).find());
  expect(await read()).toEqual([{ id: 1, ownerId: ALICE, value: 5 }]);
  const column = scoped(Card).metadata.findColumnWithPropertyName('value');
  column.isSelect = false;
  expect(await read().finally(() => (column.isSelect = true))).toEqual([{ id: 1, ownerId: ALICE }]);
});

it('follows an entity that the application points at another table', async () => {
  const { metadata, manager } = plain(Card);
  const { tablePath } = metadata;
  const find = (as) => as(() => scoped(Card).find({ order: { id: 'ASC' } }));
  const [first] = await find(asAlice);
  await manager.query(`CREATE TABLE old_card AS SELECT * FROM ${tablePath} WHERE id = ${first.id}`);
  metadata.tablePath = 'old_card';
  try {
    expect([await find(asAlice), await find(asBob)]).toEqual([[first], []]);
  } finally {
    metadata.tablePath = tablePath;
    await manager.query('DROP TABLE old_card');
  }
});
