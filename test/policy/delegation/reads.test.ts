import { Authorizer } from 'nestjs-ownership';
import { SELF_RELATION_STRATEGIES } from '../../support/database.js';
import { ALICE, BOB, CAROL } from '../../scope/writes/use-application.js';
import {
  BELOW_VISITED,
  BOBS,
  Folder,
  FULL,
  Guest,
  HOME,
  PINNED,
  PLANS,
  Sheet,
  useDrive,
  VISITED,
  WORK,
} from './drive.js';

const application = useDrive();
const { scoped, plain, as, asAlice, asBob } = application;
const ids = (rows) => rows.map(({ id }) => id).sort((one, other) => one - other);
const ALICES = [HOME, WORK, PLANS, FULL, PINNED];

/** The ids that the caller may read, which a list, `findOneBy`, `can` and `actions` must agree on. */
async function readable(entity, caller, among = [...ALICES, BOBS, VISITED, BELOW_VISITED]) {
  const authorizer = application.get(Authorizer);
  return as({ id: caller }, async () => {
    const listed = ids(await scoped(entity).find()).filter((id) => among.includes(id));
    const actions = await authorizer.actions(entity, among, ['read']);
    for (const [index, id] of among.entries()) {
      const found = (await scoped(entity).findOneBy({ id })) !== null;
      const answers = [found, await authorizer.can('read', entity, id), actions[index].length > 0];
      expect({ id, answers }).toEqual({ id, answers: Array(3).fill(listed.includes(id)) });
    }
    return listed;
  });
}

describe.each([Folder, Sheet])('a $name', (entity) => {
  it('is read by whoever may read a folder above it', async () => {
    expect(await readable(entity, ALICE)).toEqual([...ALICES, VISITED, BELOW_VISITED]);
    expect(await readable(entity, BOB)).toEqual([BOBS, VISITED, BELOW_VISITED]);
  });

  it('inherits through 100 levels, for reading and for writing', async () => {
    const levels = Array.from({ length: 100 }, (_, index) => 101 + index);
    await plain(Folder).insert(levels.map((id) => ({ id, parentId: id === 101 ? HOME : id - 1 })));
    await plain(Sheet).insert({ id: 200, folderId: 200 });
    expect(await readable(entity, ALICE, [200])).toEqual([200]);
    expect(await readable(entity, BOB, [200])).toEqual([]);
    await application.expectRefused(() => scoped(entity).update(200, { size: 1 }), { id: BOB });
    expect(await asAlice(() => scoped(entity).update(200, { size: 1 }))).toMatchObject({ affected: 1 });
  });

  it('is granted by no cycle, but through one', async () => {
    await plain(Folder).update(WORK, { parentId: PLANS });
    await plain(Folder).update(PLANS, { ownerId: BOB });
    expect(await readable(entity, ALICE, [WORK, PLANS])).toEqual([]);
    expect(await readable(entity, BOB, [WORK, PLANS])).toEqual([WORK, PLANS]);
  });

  it('inherits nothing through a soft-deleted folder or guest', async () => {
    await plain(Folder).softDelete(WORK);
    await plain(Guest).softDelete(1);
    expect(await readable(entity, ALICE)).toEqual([HOME, FULL, PINNED]);
  });

  it('inherits through a soft-deleted folder when asked for withDeleted, but not from a soft-deleted guest', async () => {
    await plain(Folder).softDelete(WORK);
    await plain(Guest).softDelete(1);
    const find = (id) => asAlice(() => scoped(entity).findOne({ where: { id }, withDeleted: true }));
    expect(ids(await asAlice(() => scoped(entity).find({ withDeleted: true })))).toEqual(ALICES);
    expect([await find(PLANS), await find(BELOW_VISITED)]).toMatchObject([{ id: PLANS }, null]);
  });

  it('takes one statement for a page', async () => {
    const page = () => asAlice(() => scoped(entity).find({ take: 3, order: { id: 'ASC' } }));
    expect(await application.queries.during(page)).toHaveLength(1);
    expect(ids(await page())).toEqual([HOME, WORK, PLANS]);
  });
});

it.each(SELF_RELATION_STRATEGIES)(
  'hides a related row that nothing above it grants, loaded by %s',
  async (relationLoadStrategy) => {
    const relations = { parent: true, children: { sheets: true } };
    const find = () => scoped(Folder).findOne({ where: { id: VISITED }, relations, relationLoadStrategy });
    const children = [{ id: BELOW_VISITED, sheets: [{ id: BELOW_VISITED }] }];
    expect(await asBob(find)).toMatchObject({ parent: { id: BOBS }, children });
    const folder = await asAlice(find);
    expect(folder).toMatchObject({ children });
    expect(folder.parent ?? null).toBeNull();
  },
);

it('filters by a joined row only where it may be read', async () => {
  const below = (id) => asAlice(() => scoped(Folder).findBy({ parent: { id } }));
  expect([ids(await below(VISITED)), ids(await below(BOBS))]).toEqual([[BELOW_VISITED], []]);
});

it('finds the other rows of a query that names a key beside an OR', async () => {
  const query = () => scoped(Folder).createQueryBuilder('folder');
  const found = await asAlice(async () => [
    await query()
      .where('folder.id = :id', { id: WORK })
      .orWhere('folder.id = :other', { other: PLANS })
      .getMany(),
    await query().where(`folder.id = ${WORK} OR folder.id = ${PLANS}`).getMany(),
    await scoped(Folder).findBy([{ id: WORK }, { id: PLANS }, { id: BOBS }]),
  ]);
  expect(found.map(ids)).toEqual(Array(3).fill([WORK, PLANS]));
});

it('starts from the row for a check by id, and so never lists all that the caller may read', async () => {
  const statements = await application.queries.during(() =>
    asAlice(async () => {
      await application.get(Authorizer).can('read', Sheet, PLANS);
      await scoped(Folder).findOneBy({ id: PLANS });
      await scoped(Sheet).update(PLANS, { size: 1 });
      await scoped(Folder).save({ id: PLANS, parentId: HOME });
      await application.dataSource.transaction((manager) =>
        scoped(Sheet).withManager(manager).softDelete(PLANS),
      );
    }),
  );
  // A query that goes down the tree begins with the rows that the caller owns.
  const goesDown = (sql) => /RECURSIVE(?:(?!UNION).)*\.["`]ownerId/.test(sql);
  expect(statements.filter((sql) => sql.includes('RECURSIVE')).length).toBeGreaterThan(4);
  expect(statements.filter(goesDown)).toEqual([]);
  const list = await application.queries.during(() => as({ id: CAROL }, () => scoped(Folder).find()));
  expect(list.filter(goesDown)).toHaveLength(1);
});
