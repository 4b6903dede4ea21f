import * as typeorm from 'typeorm';
import { AFTER_EVENTS } from '../../src/scope/writes/entities/entity-writes.js';
import type { Repositories } from './open-repositories.js';
import { alice, Doc, openTracker, seed, Task } from './tracker.js';

const words = (text) => text.trim().split(/\s+/);
const membersOf = (type) =>
  Object.getOwnPropertyNames(type.prototype).filter((name) => name !== 'constructor');

let db: Repositories;
beforeAll(async () => {
  db = await openTracker();
  await seed(db);
});
afterAll(() => db.close());

describe('Repository', () => {
  const local = words('metadata createQueryBuilder hasId getId create merge extend');
  const scoped = words(`
    preload save remove softRemove recover insert upsert update updateAll delete deleteAll softDelete restore increment
    decrement exists existsBy count countBy sum average minimum maximum find findBy findAndCount findAndCountBy findOne
    findOneBy findOneOrFail findOneByOrFail query sql clear exist findByIds findOneById`);

  it('has no member that nobody has judged', () => {
    expect(membersOf(typeorm.Repository).filter((name) => ![...local, ...scoped].includes(name))).toEqual([]);
  });

  it('needs a caller for each method that touches a table', async () => {
    for (const name of membersOf(typeorm.Repository).filter((it) => scoped.includes(it)))
      await expect(db.repository(Doc)[name]()).rejects.toThrow(/no security context/);
  });
});

it("leaves TypeORM's classes as they are", () => {
  const { dataSource } = db;
  const runner = dataSource.createQueryRunner();
  for (const [object, member] of [
    [dataSource, 'createQueryBuilder'],
    [dataSource.manager, 'save'],
    [runner, 'query'],
    [runner.broadcaster, 'broadcastLoadEvent'],
  ] as any)
    expect(object.constructor.prototype[member].name).toBe(member);
  expect(dataSource.createQueryBuilder().constructor).toBe(typeorm.SelectQueryBuilder);
  expect((runner.broadcaster as any).queryRunner).toBe(runner);
});

describe('query builders', () => {
  const conditions = 'where andWhere orWhere whereInIds andWhereInIds orWhereInIds output returning';
  const updating = `${conditions} orderBy addOrderBy limit whereEntity updateEntity createUpdateExpression createOrderByExpression createLimitExpression`;

  /**
   * `replaced`: the scoped builder overrides it, so it must exist. `covered`: it only fills in
   * the query or writes a part of it, or it runs through a replaced one.
   */
  const judged = {
    QueryBuilder: {
      replaced: `select insert update delete softDelete restore relation getParameters getQueryAndParameters execute
        addCommonTableExpression replacePropertyNamesForTheWholeQuery createWhereExpression getExistsCondition getWhereCondition`,
      used: 'clone escape createCteExpression createPropertyPath createWhereClausesExpression',
      covered: `connection alias hasRelation hasParameter setParameter setParameters setNativeParameters createParameter getSql
        printSql createQueryBuilder comment disableEscaping setQueryRunner callListeners useTransaction getTableName
        getMainTableName createFromAlias replacePropertyNames createComment createTimeTravelQuery createReturningExpression
        getReturningColumns createWhereConditionExpression getWhereInIdsCondition findColumnsForPropertyPath getPredicates
        getWherePredicateCondition obtainQueryRunner hasCommonTableExpressions validateOrderByCondition normalizeNumber
        validateNumericInput`,
    },
    SelectQueryBuilder: {
      replaced:
        'getQuery select setFindOptions createJoinExpression loadRawResults executeEntitiesAndRawResults getManyAndCount stream',
      covered: `subQuery addSelect maxExecutionTime distinct distinctOn fromDummy from addFrom innerJoin leftJoin innerJoinAndSelect
        leftJoinAndSelect innerJoinAndMapMany innerJoinAndMapOne leftJoinAndMapMany leftJoinAndMapOne loadRelationIdAndMap
        loadRelationCountAndMap loadAllRelationIds where andWhere orWhere whereExists andWhereExists orWhereExists whereInIds
        andWhereInIds orWhereInIds having andHaving orHaving groupBy addGroupBy timeTravelQuery orderBy addOrderBy limit offset
        take skip useIndex setLock setOnLocked withDeleted getRawOne getRawMany getRawAndEntities getOne getOneOrFail getMany
        getCount getExists lazyCount cache setOption join createSelectExpression createSelectDistinctExpression
        createJoinTreeRecursively buildJoinClause createGroupByExpression createOrderByExpression createLimitOffsetExpression
        createTableLockExpression createLockExpression createHavingExpression buildEscapedEntityColumnSelects
        buildColumnSelectionExpression findEntityColumnSelects computeCountExpression computeSelectedColumnExpressions
        computeDistinctCountExpression executeCountQuery executeExistsQuery applyFindOptions concatRelationMetadata
        createOrderByCombinedWithSelectExpression mergeExpressionMap obtainQueryRunner buildSelect getRelationJoinType
        buildRelations buildEagerRelations buildOrder buildWhere`,
    },
    UpdateQueryBuilder: {
      replaced: 'getQuery execute where createUpdateExpression',
      covered: `${updating} set getValueSet`,
    },
    SoftDeleteQueryBuilder: { replaced: 'getQuery execute', covered: `${updating} from` },
    DeleteQueryBuilder: {
      replaced: 'getQuery execute',
      covered: `${conditions} from createDeleteExpression`,
    },
    InsertQueryBuilder: {
      replaced: 'getQuery execute createParameter createColumnValueExpression',
      covered: `valuesFromSelect onConflict into values output returning updateEntity orIgnore orUpdate createInsertExpression getInsertedColumns
        createColumnNamesExpression createValuesExpression getValueSets isOverridingAutoIncrementBehavior createMergeExpression
        createMergeIntoSourceExpression createMergeIntoInsertValuesExpression createUpsertConditionExpression
        createColumnValueExpression`,
    },
    RelationQueryBuilder: {
      replaced: 'getQuery set add remove addAndRemove loadMany',
      covered: 'of loadOne',
    },
  };

  const select = () => db.repository(Task).createQueryBuilder('t');
  const scoped = {
    QueryBuilder: select,
    SelectQueryBuilder: select,
    UpdateQueryBuilder: () => select().update(),
    SoftDeleteQueryBuilder: () => select().softDelete(),
    DeleteQueryBuilder: () => select().delete(),
    InsertQueryBuilder: () => select().insert(),
    RelationQueryBuilder: () => select().relation('doc').of(1),
  };
  const typeOf = (name) => typeorm[name] ?? db.dataSource.createQueryBuilder().softDelete().constructor;

  it.each<[string, any]>(Object.entries(judged))('%s has no member that nobody has judged', (name, kinds) => {
    const { prototype } = typeOf(name);
    const known = Object.values(kinds).flatMap(words);
    expect(membersOf(typeOf(name)).filter((member) => !known.includes(member))).toEqual([]);

    const builder = scoped[name]();
    expect(builder).toBeInstanceOf(typeOf(name));
    expect(words(`${kinds.replaced} ${kinds.used ?? ''}`).filter((member) => !(member in prototype))).toEqual(
      [],
    );
    expect(words(kinds.replaced).filter((member) => builder[member] === prototype[member])).toEqual([]);
  });

  it('give no way to unscoped SQL through their data source', async () => {
    const builder = select() as any;
    const source = builder.dataSource ?? builder.connection;
    await db.refuses(alice, () => source.query('DELETE FROM doc'), /cannot be scoped/);
    await db.refuses(alice, () => source.manager.save(Doc, { id: 10, title: 'x' }));
    await db.refuses(alice, () => source.getRepository(Doc).clear(), /cannot be scoped/);
    expect(await db.as(alice, () => source.getRepository(Doc).count())).toBe(2);
  });

  it('find the events that a write holds back', () => {
    const { broadcaster } = db.dataSource.createQueryRunner();
    const aboutRows = membersOf(broadcaster.constructor).filter((name) =>
      /^broadcastAfter(?!Query|Transaction)/.test(name),
    );
    expect(aboutRows.sort()).toEqual([...AFTER_EVENTS].sort());
  });
});
