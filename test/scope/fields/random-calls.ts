import { In, IsNull, LessThan, Like, MoreThan, Not } from 'typeorm';
import { dialect } from '../../support/database.js';
import { quoted } from './company.js';
import { Course, Grade, IDS, Student, TEXTS } from './school.js';

const NUMBER_COLUMNS = ['fee', 'doubled', 'tutorId', 'open'];
const TEXT_COLUMNS = ['code', 'homeCity', 'name'];
const RELATIONS = ['tutor', 'pupils', 'courses', 'grades'];

/** SQL leaves the order of these lists open. */
function inOrder(value) {
  if (Array.isArray(value))
    return value.map(inOrder).sort((one, other) => (JSON.stringify(one) < JSON.stringify(other) ? -1 : 1));
  if (typeof value !== 'object' || value === null) return value;
  return Object.fromEntries(Object.entries(value).map(([name, it]) => [name, inOrder(it)]));
}
const listed = (rows) => rows.map(inOrder);

/** Draws a read or a write of students, with a text that says what was drawn. */
export function randomCall({ pick, some, below, chance }) {
  const column = (alias, names) => (alias ? `${quoted(alias)}.` : '') + quoted(pick(names));
  const number = (alias) =>
    pick([
      () => column(alias, NUMBER_COLUMNS),
      () => column(alias, NUMBER_COLUMNS),
      () => `COALESCE(${column(alias, NUMBER_COLUMNS)}, -1)`,
      () => `LENGTH(${column(alias, TEXT_COLUMNS)})`,
      // On PostgreSQL this fails if it meets a zero.
      () =>
        chance(0.3)
          ? `6 / ${column(alias, ['fee'])}`
          : `${column(alias, ['fee'])} + ${column(alias, ['id'])}`,
    ])();
  const condition = (alias) =>
    pick([
      () => `${number(alias)} ${pick(['=', '<', '>', '<>'])} ${below(4)}`,
      () => `${column(alias, [...NUMBER_COLUMNS, ...TEXT_COLUMNS])} IS ${pick(['', 'NOT '])}NULL`,
      () => `${column(alias, TEXT_COLUMNS)} LIKE '${pick(['a%', '%b'])}'`,
      () => `NOT (${number(alias)} > ${below(3)} ${pick(['AND', 'OR'])} ${number(alias)} < ${below(5)})`,
    ])();
  const operator = () => pick([IsNull(), Not(IsNull()), MoreThan(below(3)), LessThan(3), In([1, 2])]);
  const ownWhere = () =>
    pick([
      () => ({ [pick(NUMBER_COLUMNS)]: operator() }),
      () => ({ code: pick([Like('a%'), IsNull(), Not('b')]) }),
      () => ({ home: { city: pick([Like('%b'), IsNull(), 'a']) } }),
    ])();
  const where = () =>
    pick([
      ownWhere,
      () => [ownWhere(), ownWhere()],
      () => ({ band: operator() }),
      () => ({ [pick(['tutor', 'pupils'])]: ownWhere() }),
      () => ({ [pick(['courses', 'grades'])]: { id: operator() } }),
      () => ({ [pick(['courses', 'grades', 'pupils'])]: MoreThan(below(2)) }),
      () => ({}),
    ])();
  const direction = () => pick(['ASC', 'DESC']);
  const page = () => (chance(0.5) ? { skip: below(3), take: 1 + below(4) } : {});
  const relations = () => Object.fromEntries(some(RELATIONS, 0.3).map((name) => [name, true]));
  const guess = () =>
    pick([
      { fee: below(4) },
      { code: pick(TEXTS) },
      { home: { city: pick(TEXTS) } },
      { tutorId: pick([null, ...IDS]) },
      { tutor: pick([null, { id: pick(IDS) }]) },
      { name: pick(['c', 'd', null]) },
      { name: pick(['e', 'f']) },
    ]);
  const returning = () =>
    pick(['*', ['id', 'fee', 'code'], `id, ${column('', [...NUMBER_COLUMNS, ...TEXT_COLUMNS])}`, 'fee + 1']);
  const returned = async (builder, list, isOffered) => {
    const { raw, affected } = await (isOffered ? builder.returning(list) : builder).execute();
    return { affected, rows: Array.isArray(raw) ? inOrder(raw) : undefined };
  };
  const joined = (students, relation) => students.createQueryBuilder('s').leftJoin(`s.${relation}`, 'r');

  // Each entry draws its arguments, so that the text can show them.
  const calls = {
    findAndCount: [
      () => [
        {
          where: where(),
          order: { [pick(['fee', 'code', 'tutorId'])]: direction(), id: 'ASC' },
          relations: relations(),
          relationLoadStrategy: pick(['join', 'query']),
          ...page(),
        },
      ],
      async (students, options) => {
        const [rows, count] = await students.findAndCount(options);
        return [listed(rows), count];
      },
    ],
    relationIds: [
      () => [where()],
      async (students, where) => inOrder(await students.find({ where, loadRelationIds: true })),
    ],
    aggregate: [
      () => [pick(['sum', 'average', 'minimum', 'maximum']), pick(NUMBER_COLUMNS), ownWhere()],
      (students, method, name, where) => students[method](name, where),
    ],
    exists: [
      () => [where()],
      async (students, where) => [await students.existsBy(where), await students.countBy(where)],
    ],
    otherSide: [
      () => [
        ...pick([
          [Course, 'students'],
          [Grade, 'student'],
        ]),
        ownWhere(),
        chance(0.5),
      ],
      async ({ manager }, entity, name, where, isFiltered) =>
        inOrder(
          await manager.find(entity, {
            relations: { [name]: true },
            where: isFiltered ? { [name]: where } : {},
          }),
        ),
    ],
    rawPage: [
      () => [pick(['*', 's.*', number('s')]), condition('s'), number('s'), direction(), 2 + below(6)],
      (students, selection, filter, order, way, limit) =>
        students
          .createQueryBuilder('s')
          .select(selection)
          .where(filter)
          .orderBy(order, way)
          .addOrderBy('s.id')
          .limit(limit)
          .getRawMany(),
    ],
    joinedPage: [
      () => [
        pick(['tutor', 'pupils']),
        condition(pick(['s', 'r'])),
        `s.${pick(['fee', 'code'])}`,
        direction(),
        page(),
      ],
      async (students, relation, filter, order, way, { skip, take }) =>
        listed(
          await joined(students, relation)
            .addSelect('r')
            .where(filter)
            .orderBy(order, way)
            .addOrderBy('s.id')
            .skip(skip)
            .take(take)
            .getMany(),
        ),
    ],
    grouping: [
      () => [
        pick(RELATIONS),
        pick([number('s'), column('s', TEXT_COLUMNS)]),
        `${pick(['SUM', 'MAX', 'COUNT'])}(${pick([number('s'), 'r.id'])})`,
        below(2),
      ],
      async (students, relation, key, total, least) =>
        inOrder(
          await joined(students, relation)
            .select(key, 'k')
            .addSelect(total, 'n')
            .groupBy('k')
            .having(`COUNT(*) > ${least}`)
            .getRawMany(),
        ),
    ],
    subquery: [
      () => [number('s'), number('i'), condition('i')],
      async (students, outer, inner, filter) => {
        const values = (builder) =>
          builder.subQuery().select(inner).from(Student, 'i').where(filter).getQuery();
        return inOrder(
          await students
            .createQueryBuilder('s')
            .where((builder) => `${outer} IN ${values(builder)}`)
            .getRawAndEntities(),
        );
      },
    ],
    loadMany: [
      () => [pick(RELATIONS), pick(IDS)],
      async (students, relation, id) =>
        inOrder(await students.createQueryBuilder().relation(relation).of(id).loadMany()),
    ],
    update: [
      () => [guess(), condition(''), returning()],
      (students, values, filter, list) =>
        returned(
          students.createQueryBuilder().update().set(values).where(filter),
          list,
          dialect === 'postgres',
        ),
    ],
    copy: [
      () => [pick(IDS), column('', TEXT_COLUMNS)],
      (students, id, source) => students.update(id, { name: () => `COALESCE(${source}, '')` }),
    ],
    save: [
      () => [
        {
          id: pick(IDS),
          ...pick([guess(), guess(), { courses: some([1, 2, 3]).map((id) => ({ id })) }, { pupils: [] }]),
        },
      ],
      (students, row) => students.save(structuredClone(row)),
    ],
    upsert: [
      () => [{ id: pick(IDS), ownerId: 1, ...guess() }, returning()],
      (students, row, list) => {
        const [[name]] = Object.entries(row).slice(-1);
        const overwrite = { home: 'homeCity', tutor: 'tutorId' }[name] ?? name;
        const builder = students
          .createQueryBuilder()
          .insert()
          .values(structuredClone(row))
          .orUpdate([overwrite], ['id']);
        return returned(builder, list, dialect !== 'sqljs');
      },
    ],
    deleteGrades: [
      () => [pick(IDS), pick(IDS)],
      async ({ manager }, id, studentId) =>
        (await manager.delete(Grade, { id: LessThan(id), studentId })).affected,
    ],
  } as Record<string, [() => unknown[], (...args: any[]) => unknown]>;

  const name = pick(['findAndCount', 'findAndCount', ...Object.keys(calls)]);
  const [draw, run] = calls[name];
  const args = draw();
  return { text: `${name} ${JSON.stringify(args)}`, run: (students) => run(students, ...args) };
}
