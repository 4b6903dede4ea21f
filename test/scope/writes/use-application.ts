import { getScopedRepositoryToken, OwnershipModule, SecurityContext } from 'nestjs-ownership';
import { startApplication } from '../../support/application.js';
import { dialect } from '../../support/database.js';
import { emptyTables, readTables } from './tables.js';

export const [ALICE, BOB, CAROL] = [1, 2, 3];

/** `describe`, for behaviour that only these databases have. */
export const describeOn = (...dialects) => (dialects.includes(dialect) ? describe : describe.skip);

/** The value or the error of a call, as `{ value }` or `{ error }`. */
export async function outcomeOf(call): Promise<{ value?: any; error?: any }> {
  try {
    return { value: await call() };
  } catch (error) {
    return { error };
  }
}

/** A refusal is 403. A criteria write may instead touch no row. */
export function expectRefusal({ value, error }: { value?: any; error?: any }) {
  if (error !== undefined && error.status !== 403) throw error;
  if (error === undefined) expect(value ?? 'no error').toMatchObject({ affected: 0 });
}

/**
 * One application for the tests of the enclosing block. `owned` are the entities with a policy and `open`
 * those without. Before each test the tables hold only what `seed` writes.
 */
export function useApplication({ owned, open = [], seed = undefined, database = {}, tenantId = undefined }) {
  let running;
  const as = (identity, call) => running.app.get(SecurityContext).runAs({ tenantId, ...identity }, call);
  const application = {
    get dataSource() {
      return running.dataSource;
    },
    get queries() {
      return running.queries;
    },
    get warnings() {
      return running.logger.warnings;
    },
    get: (token) => running.app.get(token),
    scoped: (entity) => running.app.get(getScopedRepositoryToken(entity)),
    plain: (entity) => running.dataSource.getRepository(entity),
    as,
    asAlice: (call) => as({ id: ALICE }, call),
    asBob: (call) => as({ id: BOB }, call),
    tables: () => readTables(running.dataSource),

    /** The row as it is stored, soft-deleted or not. */
    stored: (entity, id) => application.plain(entity).findOne({ where: { id }, withDeleted: true }),

    /** The ids that are linked to a row, whoever may see them. */
    async linked(entity, id, relation) {
      const row = await application.plain(entity).findOne({ where: { id }, relations: { [relation]: true } });
      return row[relation].map((related) => related.id).sort((one, other) => one - other);
    },

    /** The call, by Alice unless another caller is given, is refused and changes no table. */
    async expectRefused(call, identity: object = { id: ALICE }) {
      const before = await application.tables();
      const outcome = await outcomeOf(() => as(identity, call));
      expect(await application.tables()).toEqual(before);
      expectRefusal(outcome);
    },

    async reset() {
      await emptyTables(running.dataSource);
      await seed?.(running.dataSource.manager);
    },
  };

  beforeAll(async () => {
    const imports = [OwnershipModule.forFeature(owned)];
    running = await startApplication({ entities: [...owned, ...open], imports, database });
  });
  beforeEach(() => application.reset());
  afterAll(() => running?.close());
  return application;
}
