import { isDeepStrictEqual } from 'node:util';
import { Owned } from 'nestjs-ownership';
import {
  Column,
  DeleteDateColumn,
  Entity,
  In,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  UpdateDateColumn,
  VersionColumn,
} from 'typeorm';
import { dialect } from '../../support/database.js';
import { randomFrom, seedsToRun } from './random.js';
import { ALICE } from './use-application.js';
import { snapshot, useTwins } from './use-twins.js';
import { insertBuilder, relationOf } from './ways-to-write.js';

// Running `to` twice, or `from` without it, shows in the value.
const wrapped = {
  to: (value) => (typeof value === 'string' ? `<${value}>` : value),
  from: (value) => (typeof value === 'string' ? value.slice(1, -1) : value),
};

abstract class Common {
  @Column('int') ownerId;
  @Column('varchar', { unique: true }) slug;
  @Column('varchar', { default: 'untitled' }) title;
  @Column('int', { default: 3 }) stars;
  @Column('varchar', { nullable: true, transformer: wrapped }) secret;
  @VersionColumn() version: number;
  @UpdateDateColumn() updatedAt: Date;
  @DeleteDateColumn() deletedAt: Date;
}

@Entity()
@Owned({ owner: 'ownerId' })
class Book extends Common {
  @PrimaryGeneratedColumn() id: number;
  @OneToMany(() => Chapter, (chapter) => chapter.book, { cascade: true }) chapters;
  @OneToOne(() => Cover, (cover) => cover.book, { cascade: true }) cover;
  @ManyToMany(() => Tag, (tag) => tag.books, { cascade: ['insert', 'update'] }) @JoinTable() tags;
}

@Entity()
@Owned({ owner: ['ownerId', 'book.ownerId'] })
class Chapter extends Common {
  @PrimaryGeneratedColumn() id: number;
  @ManyToOne(() => Book, (book) => book.chapters, { onDelete: 'SET NULL' }) book;

  @OneToMany(() => Footnote, (footnote) => footnote.chapter, { cascade: true }) footnotes;
}

@Entity()
class Footnote extends Common {
  @PrimaryGeneratedColumn() id: number;

  @ManyToOne(() => Chapter, (chapter) => chapter.footnotes, {
    onDelete: 'CASCADE',
    orphanedRowAction: 'delete',
  })
  chapter;
}

@Entity()
@Owned({ owner: 'ownerId' })
class Cover extends Common {
  @PrimaryGeneratedColumn() id: number;
  @OneToOne(() => Book, (book) => book.cover, { onDelete: 'SET NULL' }) @JoinColumn() book;
}

@Entity()
@Owned({ owner: 'ownerId' })
class Tag extends Common {
  @PrimaryColumn('int') id;
  @ManyToMany(() => Book, (book) => book.tags, { onDelete: 'CASCADE' }) books;
}

const entities = { book: Book, chapter: Chapter, cover: Cover, tag: Tag, footnote: Footnote };
const cascades = {
  book: { chapters: 'chapter', cover: 'cover', tags: 'tag' },
  chapter: { footnotes: 'footnote' },
};

const { observe, resetBoth, tables } = useTwins({
  owned: [Book, Chapter, Cover, Tag],
  open: [Footnote],
  async seed(manager) {
    const parents = { chapter: 'book', cover: 'book', footnote: 'chapter' };
    for (const [name, entity] of Object.entries(entities)) {
      const rows = [1, 2, 3, 4].map((id) => ({
        ...(name === 'tag' && { id }),
        ownerId: ALICE,
        slug: `stored ${id}`,
        stars: 5,
        ...(parents[name] &&
          id < 4 && { [parents[name]]: { id: name === 'cover' ? id : Math.ceil(id / 2) } }),
      }));
      await insertBuilder(manager.getRepository(entity), rows).updateEntity(false).execute();
    }
    await relationOf(manager.getRepository(Book), 'tags', [1, 2]).add([1, 2]);
  },
});

/**
 * Draws a call as `[table, method, ...args]`. Every row is Alice's, and only live rows are referred to, so the
 * policies permit it.
 */
function randomCall(state, { pick, chance, below, some }, unique) {
  const live = (name) => state[name].filter(({ deletedAt }) => !deletedAt);
  const isDeleted = (name, id) => state[name].some((row) => row.id === id && row.deletedAt);
  // A soft-deleted parent is hidden, and what a caller cannot see they cannot take a row away from.
  const isMovable = (row) => !isDeleted('book', row.bookId) && !isDeleted('chapter', row.chapterId);
  const freeBooks = () => live('book').filter(({ id }) => !state.cover.some(({ bookId }) => bookId === id));
  const values = () =>
    Object.fromEntries(
      some([
        ['title', pick(['untitled', 'one', 'two'])],
        ['stars', pick([3, 5, below(9)])],
        ['secret', pick([null, 'hidden', 'kept'])],
      ]),
    );
  const changes = () => ({ title: pick(['one', 'two']), ...values() });
  function reference(name) {
    const book = { chapter: () => pick(live('book')), cover: () => pick(freeBooks()) }[name]?.();
    return book && chance(0.5) ? { book: chance(0.85) ? { id: book.id } : null } : {};
  }
  function newRow(name) {
    const number = unique();
    return {
      ...(name === 'tag' && { id: 100 + number }),
      ownerId: ALICE,
      slug: `new ${number}`,
      ...values(),
    };
  }
  function childrenOf(name, id, child) {
    const isLinked = (tag) => state.book_tags_tag.some((pair) => pair.bookId === id && pair.tagId === tag.id);
    return state[child].filter((row) => (child === 'tag' ? isLinked(row) : row[`${name}Id`] === id));
  }
  function withCascades(name, object) {
    for (const [relation, child] of some(Object.entries<string>(cascades[name] ?? {}))) {
      const held = childrenOf(name, object.id, child);
      // Whether a list that leaves out a soft-deleted row removes it is not promised.
      if (held.some(({ deletedAt }) => deletedAt)) continue;
      const kept = some(held, 0.8).map(({ id }) => withCascades(child, { id, ...(chance(0.5) && values()) }));
      const added = chance(0.5) ? [withCascades(child, newRow(child))] : [];
      const others =
        child === 'cover' ? [] : live(child).filter((row) => !held.includes(row) && isMovable(row));
      const adopted = some(others, 0.1).map(({ id }) => ({ id }));
      if (child !== 'cover') object[relation] = [...kept, ...adopted, ...added];
      else object.cover = held.length > 0 ? kept[0] : added[0];
    }
    return object;
  }
  function withChildren(name, id) {
    const object = { id };
    for (const [relation, child] of some(Object.entries<string>(cascades[name] ?? {}))) {
      const held = childrenOf(name, id, child).map((row) => withChildren(child, row.id));
      if (child !== 'tag') object[relation] = child === 'cover' ? held[0] : held;
    }
    return object;
  }

  const name = pick(['book', 'book', 'chapter', 'cover', 'tag']);
  const row = pick(live(name).filter(isMovable));
  if (!row) return [name, 'insert', newRow(name)];
  const ids = [...new Set([row.id, ...some(state[name], 0.2).map(({ id }) => id)])];
  const deleted = pick(state[name].filter(({ deletedAt }) => deletedAt)) ?? row;
  const options = () =>
    Object.fromEntries(
      some(
        [
          ['reload', false],
          ['listeners', false],
          ['transaction', false],
          ['chunk', 1],
          ['data', { by: 'import' }],
        ],
        0.15,
      ),
    );
  // Without its key, a new row cannot be given children or links.
  const saved = (object) => {
    const given = options();
    return [given.reload === false ? object : withCascades(name, object), given];
  };
  const clashing = () => ({ ...newRow(name), ...(name === 'tag' && { id: row.id }), slug: row.slug });
  const several = (...rows) => (chance(0.5) ? pick(rows) : chance(0.5) ? rows : rows.reverse());
  const returning = (...dialects) =>
    dialects.includes(dialect) && chance(0.4) ? pick(['*', 'title', ['stars']]) : undefined;
  const conflictOptions = () => ({
    conflictPaths: ['slug'],
    ...(dialect === 'postgres' && chance(0.3) && { skipUpdateIfNoValuesChanged: true }),
  });
  const [list, child] =
    {
      book: pick([
        ['tags', 'tag'],
        ['chapters', 'chapter'],
      ]),
      chapter: ['footnotes', 'footnote'],
    }[name] ?? [];
  const held = list ? childrenOf(name, row.id, child).map(({ id }) => id) : [];
  const [inside, outside] = [true, false].map((isHeld) =>
    list
      ? some(
          live(child)
            .filter(isMovable)
            .map(({ id }) => id)
            .filter((id) => held.includes(id) === isHeld),
          0.6,
        )
      : [],
  );

  const [method, args] = pick([
    ...Array(2).fill(['save', () => saved({ ...newRow(name), ...reference(name) })]),
    ...Array(2).fill(['save', () => saved({ id: row.id, ...values(), ...reference(name) })]),
    ['save', () => [[newRow(name), { id: row.id, ...values() }, newRow(name)], options()]],
    ['saveInstance', () => saved(chance(0.5) ? newRow(name) : { id: row.id, ...values() })],
    ['saveLoaded', () => [row.id, values()]],
    ['insert', () => [several(newRow(name), { ...newRow(name), ...reference(name) })]],
    [
      'insertByBuilder',
      () => [several(newRow(name), newRow(name)), returning('postgres', 'mariadb'), chance(0.7)],
    ],
    ['upsert', () => [several(clashing(), newRow(name)), conflictOptions()]],
    [
      'orUpdate',
      () => [
        several(clashing(), newRow(name)),
        ['title', ...some(['stars', 'secret'])],
        returning('postgres', 'mariadb'),
      ],
    ],
    ['orIgnore', () => [several(clashing(), newRow(name))]],
    ['update', () => [ids, changes()]],
    ['update', () => [[row.id], { ...changes(), ...reference(name) }]],
    ['updateByBuilder', () => [ids, changes(), returning('postgres')]],
    [pick(['increment', 'decrement']), () => [ids, 1 + below(3)]],
    pick([
      ['delete', () => [[row.id]]],
      ['deleteByBuilder', () => [[row.id], returning('postgres', 'mariadb')]],
      ['remove', () => [withChildren(name, row.id), options()]],
    ]),
    pick([
      ['softDelete', () => [ids]],
      ['softRemove', () => [withChildren(name, row.id), options()]],
    ]),
    ['restore', () => [[deleted.id, ...ids]]],
    ['recover', () => [withChildren(name, deleted.id), options()]],
    ...(list
      ? [['add', 'drop', 'addAndRemove'].map((how) => [how, () => [list, row.id, outside, inside]])].flat()
      : []),
    ...(['chapter', 'cover'].includes(name)
      ? [['set', () => [row.id, reference(name).book?.id ?? null]]]
      : []),
    // The database refuses these two, and must do so with the same error.
    pick([
      ['insert', () => [{ ...newRow(name), slug: row.slug }]],
      ['save', () => [[newRow(name), { ...newRow(name), slug: row.slug }]]],
    ]),
  ]);
  return [name, method, ...args()];
}

const finish = (builder, returning) => (returning ? builder.returning(returning) : builder).execute();
const byKeys = (ids) => ({ id: In(ids) });
const ofInstance =
  (method) =>
  ({ rows, pass }, object, options) =>
    rows[method](pass(rows.create(object)), options);

const methods = {
  save: ({ rows }, objects, options) => rows.save(objects, options),
  saveInstance: ofInstance('save'),
  saveLoaded: async ({ rows }, id, values) => rows.save(Object.assign(await rows.findOneBy({ id }), values)),
  insert: ({ rows }, objects) => rows.insert(objects),
  insertByBuilder: ({ rows }, objects, returning, updateEntity) =>
    finish(insertBuilder(rows, objects).updateEntity(updateEntity), returning),
  upsert: ({ rows }, objects, options) => rows.upsert(objects, options),
  orUpdate: ({ rows }, objects, columns, returning) =>
    finish(insertBuilder(rows, objects).orUpdate(columns, ['slug']), returning),
  orIgnore: ({ rows }, objects) => insertBuilder(rows, objects).orIgnore().execute(),
  update: ({ rows }, ids, values) => rows.update(byKeys(ids), values),
  updateByBuilder: ({ rows }, ids, values, returning) =>
    finish(rows.createQueryBuilder().update().set(values).whereInIds(ids), returning),
  increment: ({ rows }, ids, by) => rows.increment(byKeys(ids), 'stars', by),
  decrement: ({ rows }, ids, by) => rows.decrement(byKeys(ids), 'stars', by),
  delete: ({ rows }, ids) => rows.delete(ids),
  deleteByBuilder: ({ rows }, ids, returning) =>
    finish(rows.createQueryBuilder().delete().whereInIds(ids), returning),
  softDelete: ({ rows }, ids) => rows.softDelete(byKeys(ids)),
  restore: ({ rows }, ids) => rows.restore(byKeys(ids)),
  remove: ofInstance('remove'),
  softRemove: ofInstance('softRemove'),
  recover: ofInstance('recover'),
  add: ({ rows }, list, id, added) => relationOf(rows, list, id).add(added),
  drop: ({ rows }, list, id, _, dropped) => relationOf(rows, list, id).remove(dropped),
  addAndRemove: ({ rows }, list, id, added, dropped) =>
    relationOf(rows, list, id).addAndRemove(added, dropped),
  set: ({ rows }, id, bookId) => relationOf(rows, 'book', id).set(bookId),
};

function perform([name, method, ...args], setting) {
  return (of, { pass, transaction }) => {
    const call = (repositoryOf) =>
      methods[method]({ rows: repositoryOf(entities[name]), pass }, ...pass(structuredClone(args)));
    if (setting === 'alone') return call(of);
    return transaction(async (bound) => {
      const result = await call(bound);
      if (setting === 'in a transaction') return result;
      pass(result);
      throw new Error('The caller gives up.');
    });
  };
}

/** Leaves out what the contract lets differ. */
function comparable(seen, [, method, objects], failsInTypeOrm) {
  // After a failure the objects are as they were and no "after" listener has run, unlike in plain TypeORM.
  if (failsInTypeOrm) return { error: seen.error, tables: seen.tables };
  const compared = { ...seen };
  // With no RETURNING, TypeORM takes the last generated key for that of each row, even for an ignored one.
  const clashes = ['upsert', 'orUpdate', 'orIgnore'].includes(method);
  if (dialect === 'sqljs' && (clashes || (method.startsWith('insert') && Array.isArray(objects))))
    return { error: seen.error, tables: seen.tables, events: seen.events.map(({ event }) => event) };
  // An UPDATE returns its rows in no promised order.
  if (method === 'updateByBuilder' && Array.isArray(seen.result?.raw))
    compared.result = { ...seen.result, raw: seen.result.raw.map((raw) => JSON.stringify(raw)).sort() };
  return compared;
}

const ROUNDS = dialect === 'sqljs' ? 15 : 5;
const CALLS_IN_A_ROUND = 10;

it.each(seedsToRun(8))('gives what plain TypeORM gives for the random calls of seed %i', async (seed) => {
  let [made, changed] = [0, 0];
  for (let round = 1; round <= ROUNDS; round++) {
    const random = randomFrom(seed * 1000 + round);
    let lastNumber = 0;
    await resetBoth();
    let state = snapshot(await tables());
    for (let step = 1; step <= CALLS_IN_A_ROUND; step++) {
      const call = randomCall(state, random, () => ++lastNumber);
      const setting = random.pick([
        ...Array(5).fill('alone'),
        'in a transaction',
        'in a transaction',
        'rolled back',
      ]);
      const { plain, scoped } = await observe(perform(call, setting));
      const fails = plain.error !== undefined && plain.error.message !== 'The caller gives up.';
      const drawn = `round ${round} step ${step}, ${setting}: ${JSON.stringify(call)}`;
      const [expected, received] = [plain, scoped].map((seen) => comparable(seen, call, fails));
      expect({ drawn, ...received }).toEqual({ drawn, ...expected });
      const before = state;
      state = plain.tables;
      made++;
      if (!isDeepStrictEqual(before, state)) changed++;
      // A failed statement may use up generated keys, and a scoped call need not send the same ones.
      if (fails) break;
    }
  }
  expect(changed).toBeGreaterThan(made / 3);
});
