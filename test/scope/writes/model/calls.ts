import { In } from 'typeorm';
import { ALICE, BOB, CAROL } from '../use-application.js';
import { insertBuilder, relationOf } from '../ways-to-write.js';
import { may, relatedRows, rowIn } from './rights.js';

const IDS = [1, 2, 3, 4];
const PEOPLE = [ALICE, ALICE, BOB, BOB, CAROL];
const LONG_AGO = new Date('2020-01-01T00:00:00Z');

/** Four rows in each table, with random owners, parents, links and delete dates. */
export async function storeRandomRows(manager, { tables, links }, { pick, chance }) {
  for (const { entity, people, references, softDeletes } of tables) {
    const rows = IDS.map((id) => ({
      id,
      open: chance(0.5) ? 1 : 0,
      points: pick([0, 0, 50, 80]),
      ...Object.fromEntries(people.map((column) => [column, pick(PEOPLE)])),
      ...Object.fromEntries(
        Object.entries<any>(references).map(([to, { unique }]) => [
          `${to}Id`,
          chance(0.08) ? null : unique ? id : pick(IDS),
        ]),
      ),
      ...(softDeletes && { deletedAt: chance(people.includes('userId') ? 0.4 : 0.12) ? LONG_AGO : null }),
    }));
    await manager.createQueryBuilder().insert().into(entity).values(rows).updateEntity(false).execute();
  }
  for (const { name, from, to } of links) {
    const odds = name === 'project_label' ? 0.4 : 0.12;
    const pairs = IDS.flatMap((one) => IDS.map((other) => ({ [`${from}Id`]: one, [`${to}Id`]: other })));
    const chosen = pairs.filter(() => chance(odds));
    if (chosen.length > 0) await manager.createQueryBuilder().insert().into(name).values(chosen).execute();
  }
}

/** Draws a call as `{ table, method, args }`. Most start from a row of hers, so that they get far. */
export function randomCall(schema, state, { pick, chance, below, some }) {
  let lastId = Math.max(...schema.tables.flatMap(({ name }) => state[name].map(({ id }) => id)), 4);
  const anyId = (table) => pick(state[table.name])?.id ?? 1;
  function likelyId(table, odds, fits = (row) => true) {
    const hers = state[table.name].filter(
      (row) => fits(row) && (!table.policy || may(state, 'update', table, row, true)),
    );
    return hers.length > 0 && chance(odds) ? pick(hers).id : anyId(table);
  }
  const reference = (name, id) => (chance(0.5) ? { [`${name}Id`]: id } : { [name]: id && { id } });

  function change(table) {
    return pick([
      () => ({ points: 1 + below(99) }),
      () => pick([{ points: 1 + below(99) }, { open: below(2) }]),
      ...table.people.map((column) => () => ({ [column]: pick(PEOPLE) })),
      ...Object.keys(table.references).flatMap((name) =>
        Array(2).fill(() => reference(name, chance(0.1) ? null : likelyId(schema.byName[name], 0.4))),
      ),
      ...(table.softDeletes ? [() => ({ deletedAt: chance(0.7) ? null : LONG_AGO })] : []),
    ])();
  }

  function newRow(table, leaveOut = undefined) {
    const row = { id: ++lastId, ...(chance(0.3) && { points: pick([0, 70]), open: below(2) }) };
    for (const column of table.people) if (chance(0.5)) row[column] = pick(PEOPLE);
    for (const name of Object.keys(table.references)) {
      if (name !== leaveOut?.name && chance(0.85))
        Object.assign(row, reference(name, likelyId(schema.byName[name], 0.7)));
    }
    return row;
  }

  /** Gives `object` some relations: mostly what is stored, with a row left out, brought in or changed. */
  function withRelations(table, object, depth, { edits = true, above = undefined } = {}) {
    const stored = rowIn(state, table, object.id);
    const names = Object.keys(table.relations).filter((name) => {
      const { kind, to, cascades } = table.relations[name];
      return to !== above && (kind !== 'reference' || (cascades && !(`${name}Id` in object)));
    });
    const isDeep = (name) => ['sections', 'items', 'remarks', 'project'].includes(name);
    for (const name of depth > 0 ? names.filter((name) => chance(isDeep(name) ? 0.75 : 0.2)) : []) {
      const { kind, to, cascades, unique } = table.relations[name];
      const isList = kind !== 'reference' && !unique;
      let related = stored ? relatedRows(state, table, stored, name) : [];
      if (to.policy && chance(0.6)) related = related.filter((row) => may(state, 'read', to, row));
      related = related.map(({ id }) => ({ id }));
      if (chance(0.2)) related = some(related);
      if (chance(0.35)) {
        const added = cascades && edits && chance(0.5) ? newRow(to, table) : { id: likelyId(to, 0.4) };
        related = [...(isList ? related.filter(({ id }) => id !== added.id) : []), added];
      }
      for (const row of cascades ? related : []) {
        if (edits && rowIn(state, to, row.id) && chance(0.25)) Object.assign(row, change(to));
        withRelations(to, row, depth - 1, { edits, above: table });
      }
      if (isList || related.length > 0) object[name] = isList ? related : related[0];
    }
    return object;
  }

  const owned = schema.tables.filter(({ policy }) => policy);
  // The deep cascades all start at a project, or at a document that refers to one.
  const goesDeep = chance(0.25);
  const table = goesDeep ? schema.byName[pick(['project', 'project', 'doc'])] : pick(owned);
  const id = likelyId(table, goesDeep ? 1 : 0.7);
  const deletedId = likelyId(table, 0.7, ({ deletedAt }) => deletedAt);
  const ids = (first = id) => (chance(0.7) ? [first] : [...new Set([first, ...some(IDS)])]);
  const edited = (key = id) => ({ id: key, ...(chance(goesDeep ? 0.1 : 0.6) && change(table)) });
  const graph = () => withRelations(table, chance(0.2) ? newRow(table) : edited(), 4);
  const keys = (key) => withRelations(table, { id: key }, chance(0.5) ? 3 : 0, { edits: false });
  const oneOrTwo = (make) => (chance(0.7) ? [make()] : [make(), make()]);
  const upserted = () => {
    const values = change(table);
    return [{ id, ...values }, ...(chance(0.3) ? [{ ...newRow(table), ...values }] : [])];
  };
  if (goesDeep) return { table, method: pick(['save', 'saveInstance']), args: [graph()] };

  const numbers = [
    'points',
    'points',
    ...table.people,
    ...Object.keys(table.references).map((to) => `${to}Id`),
  ];
  const relation = pick(Object.keys(table.relations));
  const { kind, to, unique } = table.relations[relation];
  const stored = rowIn(state, table, id);
  const held = () => pick(stored ? relatedRows(state, table, stored, relation) : [])?.id ?? anyId(to);
  const throughRelation =
    kind === 'reference' || unique
      ? [['set', () => [relation, id, chance(0.15) ? null : likelyId(to, 0.5)]]]
      : [
          ['add', () => [relation, id, [likelyId(to, 0.5)]]],
          ['drop', () => [relation, id, [held()]]],
          ['addAndRemove', () => [relation, id, [likelyId(to, 0.5)], [held()]]],
        ];

  const [method, args] = pick([
    ...Array(4).fill(['save', () => [graph()]]),
    ['save', () => [[graph(), withRelations(table, newRow(table), 2)]]],
    ['saveInstance', () => [graph()]],
    ['saveLoaded', () => [id, relation, change(table)]],
    ['insert', () => [oneOrTwo(() => newRow(table))]],
    ['orIgnore', () => [[newRow(table), ...some([edited()])]]],
    ['upsert', () => [upserted()]],
    ['orUpdate', () => [upserted()]],
    ['update', () => [ids(), change(table)]],
    ['updateByBuilder', () => [ids(), change(table)]],
    ['increment', () => [ids(), pick(numbers), pick([1, -1])]],
    ['updateBySql', () => [ids(), pick(['points + 30', 'points - 1', 'points', '7 * 9'])]],
    pick([
      ['delete', () => [ids()]],
      ['remove', () => [keys(id)]],
    ]),
    ...(table.softDeletes
      ? [
          ['softDelete', () => [ids()]],
          ['softRemove', () => [keys(id)]],
          ['restore', () => [ids(deletedId)]],
          ['recover', () => [keys(deletedId)]],
        ]
      : []),
    ...throughRelation,
    ...(['project', 'doc', 'label'].includes(table.name) ? [['transfer', () => [id, pick(PEOPLE)]]] : []),
  ]);
  return { table, method, args: args() };
}

const byKeys = (ids) => ({ id: In(ids) });

/** How each method of a drawn call is made. */
export const methods = {
  save: (rows, object) => rows.save(object),
  saveInstance: (rows, object) => rows.save(rows.create(object)),
  async saveLoaded(rows, id, relation, values) {
    const row = await rows.findOne({ where: { id }, relations: { [relation]: true } });
    return row && rows.save(Object.assign(row, values));
  },
  insert: (rows, values) => rows.insert(values),
  orIgnore: (rows, values) => insertBuilder(rows, values).orIgnore().execute(),
  upsert: (rows, values) => rows.upsert(values, ['id']),
  orUpdate(rows, values) {
    const [column] = rows.metadata.findColumnsWithPropertyPath(Object.keys(values[0])[1]);
    return insertBuilder(rows, values).orUpdate([column.databaseName], ['id']).execute();
  },
  update: (rows, ids, values) => rows.update(byKeys(ids), values),
  updateByBuilder: (rows, ids, values) =>
    rows.createQueryBuilder().update().set(values).whereInIds(ids).execute(),
  updateBySql: (rows, ids, sql) => rows.update(byKeys(ids), { points: () => sql }),
  increment: (rows, ids, column, by) => rows.increment(byKeys(ids), column, by),
  delete: (rows, ids) => rows.delete(ids),
  softDelete: (rows, ids) => rows.softDelete(ids),
  restore: (rows, ids) => rows.restore(byKeys(ids)),
  remove: (rows, object) => rows.remove(rows.create(object)),
  softRemove: (rows, object) => rows.softRemove(rows.create(object)),
  recover: (rows, object) => rows.recover(rows.create(object)),
  set: (rows, relation, id, to) => relationOf(rows, relation, id).set(to),
  add: (rows, relation, id, added) => relationOf(rows, relation, id).add(added),
  drop: (rows, relation, id, dropped) => relationOf(rows, relation, id).remove(dropped),
  addAndRemove: (rows, relation, id, added, dropped) =>
    relationOf(rows, relation, id).addAndRemove(added, dropped),
  transfer: (rows, id, ownerId) => rows.transfer(id, ownerId),
};
