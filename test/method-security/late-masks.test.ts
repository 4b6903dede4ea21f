import { HandleAuthorizationDenied, PostAuthorize, SecurityContext } from 'nestjs-ownership';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { Masks } from '../../src/method-security/results/masks.js';
import { startApplication } from '../support/application.js';

@Entity()
class Card {
  @PrimaryColumn() id: number;
  @Column() number: string;
}

/** No module lists it, so start-up cannot know that the application makes masks. */
class Cards {
  @PostAuthorize("hasRole('ADMIN')")
  @HandleAuthorizationDenied(({ returnObject }: any) => Object.assign(returnObject, { number: '****' }))
  show(card: Card) {
    return card;
  }
}

it('refuses to store a mask that start-up has not foreseen', async () => {
  const { app, dataSource, close } = await startApplication({ entities: [Card] });
  try {
    const cards = dataSource.getRepository(Card);
    const card = await cards.save(cards.create({ id: 1, number: '1234' }));
    const masked = app.get(SecurityContext).runAs({ id: 'bob' }, () => new Cards().show(card));
    await expect(cards.save({ ...masked })).rejects.toThrow('number holds a mask');
    await cards.save({ ...masked, number: '5678' });
    expect(await cards.find()).toEqual([{ id: 1, number: '5678' }]);
  } finally {
    await close();
  }
});

it('tells a listener that comes after the first mask at once, and none before there is one', () => {
  const [masks, early, late] = [new Masks(), vi.fn(), vi.fn()];
  masks.whenUsed(early);
  expect(early).not.toHaveBeenCalled();
  masks.record({}, new Card(), 'number', '****');
  masks.whenUsed(late);
  expect([early.mock.calls.length, late.mock.calls.length]).toEqual([1, 1]);
});
