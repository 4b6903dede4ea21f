import { ALICE } from '../../scope/writes/use-application.js';
import {
  relationOf,
  waysToCreate,
  waysToRepoint,
  waysToUndelete,
  waysToUpdate,
} from '../../scope/writes/ways-to-write.js';
import {
  BELOW_VISITED,
  BOBS,
  Folder,
  FULL,
  HOME,
  PINNED,
  PLANS,
  Sheet,
  useDrive,
  VISITED,
  WORK,
} from './drive.js';

const { scoped, plain, stored, asAlice, expectRefused } = useDrive();

describe.each([
  ['folder', Folder, 'parent', 'children'],
  ['sheet', Sheet, 'folder', 'sheets'],
] as [string, any, string, string][])('a %s', (_, entity, relation, list) => {
  const key = `${relation}Id`;

  it.each([
    ...waysToUpdate.map(([name, update]) => [name, (rows, id) => update(rows, id, { size: 1 })]),
    ['increment', (rows, id) => rows.increment({ id }, 'size', 1)],
  ] as [string, any][])("is changed by %s below one's own folder, but not by a guest", async (_, update) => {
    await expectRefused(() => update(scoped(entity), BELOW_VISITED));
    await asAlice(() => update(scoped(entity), PLANS));
    expect(await stored(entity, PLANS)).toMatchObject({ size: 1 });
  });

  it('is changed by updateAll only where the right is inherited', async () => {
    expect(await asAlice(() => scoped(entity).updateAll({ size: 1 }))).toMatchObject({ affected: 5 });
    expect(await stored(entity, BELOW_VISITED)).toMatchObject({ size: 0 });
  });

  it.each(waysToCreate)('is created by %s only in a folder that may be filled', async (_, create) => {
    for (const folder of [FULL, VISITED, BOBS])
      await expectRefused(() => create(scoped(entity), { id: 20, [key]: folder }));
    await asAlice(() => create(scoped(entity), { id: 20, [key]: PLANS }));
    expect(await stored(entity, 20)).toMatchObject({ [key]: PLANS });
  });

  it.each(['delete', 'softDelete', 'remove', 'softRemove'])(
    'is deleted by %s only where its rule holds',
    async (method) => {
      await plain(entity).insert([
        { id: 20, [key]: PLANS },
        { id: 21, [key]: VISITED },
        { id: 22, [key]: PLANS, pinned: true },
      ]);
      const remove = (id) =>
        scoped(entity)[method](/remove/i.test(method) ? plain(entity).create({ id }) : id);
      for (const id of [21, 22]) await expectRefused(() => remove(id));
      await asAlice(() => remove(20));
      expect(await plain(entity).existsBy({ id: 20 })).toBe(false);
    },
  );

  it.each(waysToUndelete)('is brought back by %s, but not by a guest', async (_, undelete) => {
    await plain(entity).softDelete([PLANS, BELOW_VISITED]);
    await expectRefused(() => undelete(scoped(entity), BELOW_VISITED));
    await asAlice(() => undelete(scoped(entity), PLANS));
    expect(await stored(entity, PLANS)).toMatchObject({ deletedAt: null });
  });

  it.each([
    // Each method moves a folder by its key column, and a sheet by its relation.
    ...waysToRepoint.filter(
      ([name]) => !name.endsWith(entity === Folder ? 'the relation' : 'the key column'),
    ),
    ["relation().add on the folder's list", (_, id, __, to) => relationOf(scoped(Folder), list, to).add(id)],
  ])('is moved by %s only with delete where it was, and create where it goes', async (_, repoint) => {
    const move = (id, to) => repoint(scoped(entity), id, relation, to);
    await expectRefused(() => move(PINNED, WORK));
    await expectRefused(() => move(PLANS, FULL));
    await expectRefused(() => move(PLANS, VISITED));
    await expectRefused(() => move(BELOW_VISITED, HOME));
    await asAlice(() => move(PLANS, HOME));
    expect(await stored(entity, PLANS)).toMatchObject({ [key]: HOME });
  });

  it('is not moved by sending back the folder that it is in', async () => {
    const { [key]: folder } = await stored(entity, PINNED);
    await asAlice(() => scoped(entity).update(PINNED, { [key]: folder, size: 1 }));
    expect(await stored(entity, PINNED)).toMatchObject({ size: 1 });
  });

  it('is moved when it is taken out of its folder', async () => {
    await expectRefused(() => scoped(entity).update(PINNED, { [key]: null }));
    const { [key]: folder } = await stored(entity, PINNED);
    await expectRefused(() => scoped(Folder).save({ id: folder, [list]: [] }));
  });
});

it('moves several rows by one criteria write, or none of them', async () => {
  await expectRefused(() => scoped(Folder).update([PLANS, PINNED], { parentId: WORK, size: 1 }));
  await asAlice(() => scoped(Folder).update([PLANS, FULL], { parentId: PINNED }));
  expect(await plain(Folder).countBy({ parentId: PINNED })).toBe(2);
});

it('saves a new tree at once, unless one of its folders may not be filled', async () => {
  const tree = (full) => ({ id: 22, parentId: PLANS, children: [{ id: 21, full, children: [{ id: 20 }] }] });
  await expectRefused(() => scoped(Folder).save(tree(true)));
  await asAlice(() => scoped(Folder).save(tree(false)));
  expect(await stored(Folder, 20)).toMatchObject({ parentId: 21 });
});

it('does not take a parent that the same call writes for no parent', async () => {
  await plain(Folder).update(WORK, { ownerId: ALICE });
  const moves = [
    { id: WORK, parentId: FULL },
    { id: FULL, parentId: PINNED },
  ];
  await expectRefused(() => scoped(Folder).save(structuredClone(moves)));
  await expectRefused(() => scoped(Folder).save(structuredClone(moves).reverse()));
  await expectRefused(() => scoped(Folder).insert({ id: 20, parentId: 20, full: true }));
  await asAlice(() => scoped(Folder).save(moves[1]));
});

it('does not let a folder vouch for its own move into one below it', async () => {
  await expectRefused(() => scoped(Folder).save({ id: WORK, parentId: PLANS }));
  await expectRefused(() => scoped(Folder).save({ id: HOME, parentId: PLANS }));
});
