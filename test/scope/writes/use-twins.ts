import { types } from 'node:util';
import { DataSource } from 'typeorm';
import { createDatabase } from '../../support/database.js';
import { emptyTables, readTables } from './tables.js';
import { outcomeOf, useApplication } from './use-application.js';

const MOMENT = /^\d{4}-\d\d-\d\d[ T]\d\d:\d\d/;

/** A deep copy that keeps class names and undefined properties, and leaves out what depends on the clock. */
export function snapshot(value, above = []) {
  if (types.isDate(value) || (typeof value === 'string' && MOMENT.test(value)))
    return `a time (${typeof value})`;
  if (typeof value === 'function') return 'a function';
  if (value === undefined) return 'undefined';
  if (value === null || typeof value !== 'object') return value;
  if (above.includes(value)) return `the object ${above.length - above.indexOf(value)} above`;
  const within = (inner) => snapshot(inner, [...above, value]);
  if (Array.isArray(value)) return Array.from(value, within);
  // MySQL's status word says whether a transaction is open, and a scoped write may have one of its own.
  const entries = Object.entries(value).filter(([key]) => key !== 'serverStatus');
  const copy = Object.fromEntries(entries.map(([key, inner]) => [key, within(inner)]));
  const name = value.constructor?.name ?? 'Object';
  return name === 'Object' ? copy : { instanceOf: name, ...copy };
}

const entityEvents = ['Insert', 'Update', 'Remove', 'SoftRemove', 'Recover'];
const transactionEvents = ['TransactionStart', 'TransactionCommit', 'TransactionRollback'];

/** A subscriber that notes what it hears. Transactions count only while the caller has one open. */
function recorder(side) {
  const subscriber = {};
  for (const when of ['before', 'after']) {
    for (const name of entityEvents) {
      subscriber[when + name] = (event) =>
        void side.events.push({
          event: `${when}${name} ${event.metadata.name}`,
          entity: snapshot(event.entity),
          entityId: snapshot(event.entityId),
          databaseEntity: snapshot(event.databaseEntity),
          updatedColumns: event.updatedColumns?.map(({ propertyPath }) => propertyPath),
          updatedRelations: event.updatedRelations?.map(({ propertyPath }) => propertyPath),
          by: event.queryRunner.data?.by,
        });
    }
    for (const name of transactionEvents)
      subscriber[when + name] = () => void (side.inTransaction && side.events.push({ event: when + name }));
  }
  return subscriber;
}

function sideOf(dataSource, repositoryOf, run) {
  const side = {
    dataSource,
    events: [],
    inTransaction: false,

    /** Everything that a caller can tell of `call`, which is given a function from entity to repository. */
    async observe(call) {
      side.events = [];
      const passed = [];
      const tools = {
        dataSource,
        /** Marks an object, so that what the call does to it is compared too. */
        pass: (object) => (passed.push(object), object),
        /** Runs `work` in a transaction of the caller's, with repositories that are bound to it. */
        async transaction(work) {
          side.inTransaction = true;
          try {
            return await dataSource.transaction((manager) => work((entity) => repositoryOf(entity, manager)));
          } finally {
            side.inTransaction = false;
          }
        },
      };
      const { value, error } = await outcomeOf(() =>
        run(() => call((entity) => repositoryOf(entity), tools)),
      );
      return {
        error: error && { name: error.name, code: error.code, message: error.message },
        result: snapshot(value),
        passed: snapshot(passed),
        events: side.events,
        tables: snapshot(await readTables(dataSource)),
      };
    },
  };
  dataSource.subscribers.push(recorder(side));
  return side;
}

/** An application, and beside it a data source with the same tables and rows that knows nothing of policies. */
export function useTwins({ owned, open = [], seed = undefined }) {
  let database, twin;
  const sides = { plain: undefined, scoped: undefined };
  beforeAll(async () => {
    database = await createDatabase([...owned, ...open]);
    twin = await new DataSource(database.options).initialize();
  });
  const application = useApplication({ owned, open, seed });
  const resetTwin = async () => {
    await emptyTables(twin);
    await seed?.(twin.manager);
  };
  beforeAll(() => {
    const { dataSource, scoped, asAlice } = application;
    const bound = (entity, manager) => (manager ? scoped(entity).withManager(manager) : scoped(entity));
    sides.scoped = sideOf(dataSource, bound, asAlice);
    sides.plain = sideOf(
      twin,
      (entity, manager = twin) => manager.getRepository(entity),
      (call) => call(),
    );
  });
  beforeEach(resetTwin);
  afterAll(async () => {
    await twin?.destroy();
    await database?.drop();
  });

  const observe = async (call) => ({
    plain: await sides.plain.observe(call),
    scoped: await sides.scoped.observe(call),
  });

  return Object.assign(application, {
    observe,
    resetBoth: () => Promise.all([application.reset(), resetTwin()]),

    /** The call gives Alice exactly what it gives through plain TypeORM, where it succeeds or fails as told. */
    async expectSame(call, { fails = false, onlyRows = false } = {}) {
      const { plain, scoped } = await observe(call);
      expect(plain.error).toEqual(fails ? expect.anything() : undefined);
      expect(scoped.error).toEqual(plain.error);
      expect(scoped.tables).toEqual(plain.tables);
      if (!onlyRows) expect(scoped).toEqual(plain);
      return scoped;
    },
  });
}
