import { Injectable } from '@nestjs/common';
import { getDataSourceToken, InjectRepository, TypeOrmModule } from '@nestjs/typeorm';
import { AccessDeniedException, Owned } from 'nestjs-ownership';
import {
  BaseEntity,
  Column,
  DataSource,
  DeleteDateColumn,
  Entity,
  EntityManager,
  In,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  Repository,
  SelectQueryBuilder,
  Tree,
  TreeChildren,
  TreeParent,
} from 'typeorm';
import { firstWall } from '../../../src/scope/entry/first-wall.js';
import { alice, anyError, bob, ids, openDatabase, type Started, startScoped } from '../start.js';
import { canStream, collect } from '../streams.js';

@Entity()
@Owned({ owner: 'ownerId' })
class Shelf {
  @PrimaryColumn('int') id;
  @Column('int') ownerId;
  @OneToMany(() => Note, (note) => note.shelf, { lazy: true }) notes;
}

abstract class Item extends BaseEntity {
  @PrimaryColumn('int') id;
  @Column('int') ownerId;
  @Column('varchar') title;
  @DeleteDateColumn() deletedAt: Date;
}

@Entity()
@Owned({ owner: 'ownerId' })
class Note extends Item {
  @ManyToOne(() => Shelf, (shelf) => shelf.notes) shelf;
}

@Entity()
@Tree('closure-table')
@Owned({ owner: 'ownerId' })
class Folder extends Item {
  @ManyToOne(() => Shelf) shelf;
  @TreeParent() parent;
  @TreeChildren() children;
}

// These two are in the second data source.
@Entity()
@Owned({ owner: 'ownerId' })
class Rack {
  @PrimaryColumn('int') id;
  @Column('int') ownerId;
}

@Entity()
@Owned({ owner: 'ownerId' })
class Memo extends Item {
  @ManyToOne(() => Rack) shelf;
}

const shelves = [
  { id: 1, ownerId: alice },
  { id: 2, ownerId: bob },
  { id: 3, ownerId: alice },
];
const items = [
  { id: 1, ownerId: alice, title: 'a', shelf: { id: 1 } },
  { id: 2, ownerId: alice, title: 'b', shelf: { id: 1 } },
  { id: 4, ownerId: bob, title: 'c', shelf: { id: 1 } },
  { id: 5, ownerId: bob, title: 'd', shelf: { id: 2 } },
];

@Injectable()
class NotesRepository extends Repository<Note> {
  constructor(dataSource: DataSource) {
    super(Note, dataSource.createEntityManager());
  }
}

@Injectable()
class Injected {
  /** Made before any scope, and before the application has started. */
  readonly extended;

  constructor(
    @InjectRepository(Note) readonly notes: Repository<Note>,
    @InjectRepository(Folder) readonly folders: Repository<Folder>,
    @InjectRepository(Memo, 'archive') readonly memos: Repository<Memo>,
    readonly custom: NotesRepository,
    readonly manager: EntityManager,
  ) {
    this.extended = notes.extend({});
  }
}

let db: Started;
let dataSource: DataSource;
let archive: DataSource;
let injected: Injected;
/** The statements that the databases have answered. */
const answered = [];

beforeAll(async () => {
  const archived = new Map<any, object[]>([
    [Rack, shelves],
    [Memo, items],
  ]);
  db = await startScoped({
    rows: new Map<any, object[]>([
      [Shelf, shelves],
      [Note, items],
      [Folder, items],
    ]),
    otherDatabases: [await openDatabase({ name: 'archive', rows: archived })],
    repositories: [Note, Folder, Shelf],
    imports: [TypeOrmModule.forFeature([Memo], 'archive')],
    providers: [NotesRepository, Injected],
  });
  ({ dataSource } = db);
  archive = db.app.get(getDataSourceToken('archive'));
  injected = db.app.get(Injected);
  for (const { subscribers } of [dataSource, archive]) {
    subscribers.push({ afterQuery: ({ query, success }) => void (success && answered.push(query)) });
  }
});
beforeEach(() => db.reset());
afterAll(() => db.close());

const relationCalls = (builder, entity) => ({
  loadRelation: async (id) => (await builder().relation(entity, 'shelf').of(id).loadOne())?.id,
  setRelation: (id, shelf) => builder().relation(entity, 'shelf').of(id).set(shelf),
});

const repositoryCalls = (repository) => ({
  find: async () => ids(await repository.find()),
  findOne: async (id) => (await repository.findOneBy({ id }))?.id,
  count: () => repository.count(),
  save: (row) => repository.save(row),
  insert: (row) => repository.insert(row),
  upsert: (row) => repository.upsert(row, ['id']),
  update: (list, values) => repository.update({ id: In(list) }, values),
  delete: (list) => repository.delete({ id: In(list) }),
  softDelete: (list) => repository.softDelete({ id: In(list) }),
  remove: (id) => repository.remove(repository.create({ id })),
  softRemove: (id) => repository.softRemove(repository.create({ id })),
  ...relationCalls(() => repository.createQueryBuilder(), repository?.target),
});

const managerCalls = (manager, entity: any = Note) => ({
  find: async () => ids(await manager.find(entity)),
  findOne: async (id) => (await manager.findOneBy(entity, { id }))?.id,
  count: () => manager.count(entity),
  save: (row) => manager.save(Object.assign(new entity(), row)),
  insert: (row) => manager.insert(entity, row),
  upsert: (row) => manager.upsert(entity, row, ['id']),
  update: (list, values) => manager.update(entity, list, values),
  delete: (list) => manager.delete(entity, list),
  softDelete: (list) => manager.softDelete(entity, list),
  remove: (id) => manager.remove(entity, { id }),
  softRemove: (id) => manager.softRemove(entity, { id }),
  ...relationCalls(() => manager.createQueryBuilder(), entity),
});

function builderCalls(builder, select = () => builder().select('note').from(Note, 'note')) {
  const insert = (row) => builder().insert().into(Note).values(row);
  return {
    find: async () => ids(await select().getMany()),
    findOne: async (id) => (await select().where('note.id = :id', { id }).getOne())?.id,
    count: () => select().getCount(),
    insert: (row) => insert(row).execute(),
    upsert: (row) => insert(row).orUpdate(['title'], ['id']).execute(),
    update: (list, values) => builder().update(Note).set(values).whereInIds(list).execute(),
    delete: (list) => builder().delete().from(Note).whereInIds(list).execute(),
    softDelete: (list) => builder().softDelete().from(Note).whereInIds(list).execute(),
    ...relationCalls(builder, Note),
  };
}

const builderOf = (repository) =>
  builderCalls(
    () => repository.createQueryBuilder(),
    () => repository.createQueryBuilder('note'),
  );

const activeRecordCalls = () => ({
  find: async () => ids(await Note.find()),
  findOne: async (id) => (await Note.findOneBy({ id }))?.id,
  count: () => Note.count(),
  save: (row) => Object.assign(new Note(), row).save(),
  insert: (row) => Note.insert(row),
  upsert: (row) => Note.upsert(row, ['id']),
  update: (list, values) => Note.update(list, values),
  delete: (list) => Note.delete(list),
  remove: (id) => Note.create({ id }).remove(),
  softRemove: (id) => Note.create({ id }).softRemove(),
  ...relationCalls(() => Note.createQueryBuilder(), Note),
});

const reading = (read) => ({ find: async () => ids(await read()) });
const rawIds = (source) => source.createQueryBuilder().select('note.id', 'id').from(Note, 'note');

async function withRunner(work) {
  const runner = dataSource.createQueryRunner();
  try {
    return await work(runner);
  } finally {
    await runner.release();
  }
}

const withRunnerInTransaction = (work) =>
  withRunner(async (runner) => {
    await runner.startTransaction();
    try {
      return await work(runner);
    } finally {
      // It commits after a refusal too, so that no rollback of the test's own hides a write.
      await runner.commitTransaction();
    }
  });

/** The handle that `get` gives, with these calls on it. */
const way = (calls, get = (): unknown => undefined, more = {}) => ({
  calls,
  open: (use) => use(get()),
  ...more,
});
const within = (calls, open, more = {}) => ({ calls, open, ...more });
const runnerCalls = (runner) => managerCalls(runner?.manager);
/** A scoped repository needs no `@Scoped()` around it. */
const byItself = { needsNoDecorator: true };

const ways: Record<string, any> = {
  'an injected repository': way(repositoryCalls, () => injected.notes),
  'a custom repository class': way(repositoryCalls, () => injected.custom),
  'an extended repository': way(repositoryCalls, () => injected.extended),
  'a tree repository': way(repositoryCalls, () => injected.folders, { table: 'folder' }),
  "a tree repository's finders": way(() => reading(() => dataSource.getTreeRepository(Folder).findTrees())),
  "the data source's repository": way(repositoryCalls, () => dataSource.getRepository(Note)),
  "a repository asked for by its table's name": way(repositoryCalls, () => dataSource.getRepository('note')),
  'the injected entity manager': way(managerCalls, () => injected.manager),
  'a new entity manager': way(managerCalls, () => dataSource.createEntityManager()),
  'a transaction': within(managerCalls, (use) => dataSource.transaction(use)),
  'a nested transaction': within(managerCalls, (use) =>
    injected.manager.transaction((outer) => outer.transaction(use)),
  ),
  'withRepository in a transaction': within(repositoryCalls, (use) =>
    dataSource.transaction((manager) => use(manager.withRepository(injected.extended))),
  ),
  'a query runner': within(runnerCalls, withRunner),
  "a query runner's transaction": within(runnerCalls, withRunnerInTransaction),
  "the data source's builders": way(() => builderCalls(() => dataSource.createQueryBuilder())),
  "the entity manager's builders": way(() => builderCalls(() => injected.manager.createQueryBuilder())),
  "a repository's builders": way(builderOf, () => injected.notes),
  "a query runner's builders": within(
    (runner) => builderCalls(() => dataSource.createQueryBuilder(runner)),
    withRunner,
  ),
  'a cloned builder': way(() => builderCalls(() => dataSource.createQueryBuilder().clone())),
  'a raw result': way(() => reading(() => rawIds(dataSource).getRawMany())),
  'a builder made with new': way(() => builderCalls(() => new SelectQueryBuilder(dataSource)), undefined, {
    mayThrow: true,
  }),
  'Active Record': way(activeRecordCalls),
  'a lazy relation of a loaded row': way(() =>
    reading(async () => (await injected.manager.findOneBy(Shelf, { id: 1 })).notes),
  ),
  'a lazy relation of a row made with new': way(() =>
    reading(() => Object.assign(new Shelf(), { id: 1 }).notes),
  ),
  "a second data source's repository": way(repositoryCalls, () => injected.memos, { table: 'memo' }),
  "a second data source's transaction": within(
    (manager) => managerCalls(manager, Memo),
    (use) => archive.transaction(use),
    { table: 'memo' },
  ),
  'a scoped repository': way(repositoryCalls, () => db.repository(Note), byItself),
  'a scoped repository inside @Scoped()': way(repositoryCalls, () => db.repository(Note)),
  'a scoped tree repository': way(repositoryCalls, () => db.repository(Folder), {
    ...byItself,
    table: 'folder',
  }),
  'an extended scoped repository': way(repositoryCalls, () => db.repository(Note).extend({}), byItself),
  "a scoped repository's builders": way(builderOf, () => db.repository(Note), byItself),
  "another scoped repository's manager": way(managerCalls, () => db.repository(Shelf).manager, byItself),
  "a transaction of a scoped repository's manager": within(
    managerCalls,
    (use) => db.repository(Note).manager.transaction(use),
    byItself,
  ),
  'a scoped repository through withRepository': within(
    repositoryCalls,
    (use) => dataSource.transaction((manager) => use(manager.withRepository(db.repository(Note)))),
    byItself,
  ),
  ...(canStream && {
    'a stream': within((runner) => reading(() => collect(rawIds(runner.manager).stream())), withRunner),
  }),
};

const row = (id, ownerId) => ({ id, ownerId, title: 'x' });

/** What Alice's calls give or change. The first of each list is granted, and the last is not, or not in full. */
const outcomes: Record<string, any[]> = {
  find: [{ args: [], gives: [1, 2] }],
  findOne: [
    { args: [1], gives: 1 },
    { args: [4], gives: undefined },
  ],
  count: [{ args: [], gives: 2 }],
  loadRelation: [
    { args: [1], gives: 1 },
    { args: [5], gives: undefined },
  ],
  save: [
    { args: [{ id: 1, title: 'x' }], changes: ['1: title'] },
    { args: [row(20, alice)], changes: ['20: added'] },
    { args: [{ id: 4, title: 'x' }], refused: true },
    { args: [row(4, alice)], refused: true },
    { args: [row(21, bob)], refused: true },
  ],
  insert: [
    { args: [row(20, alice)], changes: ['20: added'] },
    { args: [row(21, bob)], refused: true },
  ],
  upsert: [
    { args: [row(1, alice)], changes: ['1: title'] },
    { args: [row(20, alice)], changes: ['20: added'] },
    { args: [row(4, alice)], refused: true },
    { args: [row(21, bob)], refused: true },
  ],
  update: [
    { args: [[1], { title: 'x' }], changes: ['1: title'] },
    { args: [[2, 4], { title: 'x' }], changes: ['2: title'] },
    { args: [[1], { ownerId: bob }], refused: true },
  ],
  delete: [
    { args: [[1]], changes: ['1: removed'] },
    { args: [[2, 4]], changes: ['2: removed'] },
  ],
  softDelete: [
    { args: [[1]], changes: ['1: deletedAt'] },
    { args: [[4]], changes: [] },
  ],
  remove: [
    { args: [1], changes: ['1: removed'] },
    { args: [4], refused: true },
  ],
  softRemove: [
    { args: [1], changes: ['1: deletedAt'] },
    { args: [4], refused: true },
  ],
  setRelation: [
    { args: [1, 3], changes: ['1: shelfId'] },
    { args: [4, 3], refused: true },
    { args: [2, 2], refused: true },
  ],
};

describe.each(Object.entries(ways))(
  '%s',
  (_, { calls, open, table = 'note', needsNoDecorator, mayThrow }) => {
    const methods = Object.keys(calls());

    function call(method, args) {
      const run = needsNoDecorator ? db.runAs : db.scoped;
      // TypeORM writes into the objects that it is given.
      const copies = JSON.parse(JSON.stringify(args));
      return run(alice, () => open(async (handle) => calls(handle)[method](...copies)));
    }

    it.each(methods)("lets %s reach the caller's rows and no others", async (method) => {
      for (const expected of outcomes[method]) {
        let result;
        const changes = await db.changesBy(async () => {
          [result] = await Promise.allSettled([call(method, expected.args)]);
        });

        if (expected.refused || (mayThrow && result.status === 'rejected')) {
          expect({ args: expected.args, changes, status: result.status }).toEqual({
            args: expected.args,
            changes: [],
            status: 'rejected',
          });
          if (!mayThrow) expect(result.reason).toBeInstanceOf(AccessDeniedException);
          continue;
        }
        if (result.status === 'rejected') throw result.reason;
        if ('gives' in expected) expect(result.value).toEqual(expected.gives);
        expect(changes.filter((line) => !line.startsWith('folder_closure'))).toEqual(
          (expected.changes ?? []).map((change) => `${table} ${change}`),
        );
      }
    });

    it.each(methods)('stops %s at the driver when scoping is lost', async (method) => {
      let sent;
      await db.refuses(async () => {
        answered.length = 0;
        firstWall.isOn = false;
        try {
          await call(method, outcomes[method][0].args);
        } finally {
          firstWall.isOn = true;
          sent = answered.filter((query) => /\b(note|folder|memo|shelf|rack)\b/.test(query));
        }
      }, anyError);
      expect(sent).toEqual([]);
    });
  },
);

it('leaves calls outside a scope alone when scoping is lost', async () => {
  firstWall.isOn = false;
  try {
    expect(await db.runAs(alice, () => injected.notes.count())).toBe(4);
    expect(await db.scoped(alice, () => db.asSystem(() => injected.notes.count()))).toBe(4);
    await expect(db.scoped(alice, () => injected.notes.count())).rejects.toThrow();
  } finally {
    firstWall.isOn = true;
  }
});
