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

const { scoped, asAlice, asBob } = useApplication({
  owned: [Card, Coin],
  async seed(manager) {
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
