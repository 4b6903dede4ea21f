// Each list holds the methods that make one and the same change, as `[name, call]` for `it.each`.

const columnNames = ({ metadata }, values) =>
  Object.keys(values).flatMap((path) =>
    metadata.findColumnsWithPropertyPath(path).map(({ databaseName }) => databaseName),
  );

export const insertBuilder = (repository, values) => repository.createQueryBuilder().insert().values(values);

export const relationOf = (repository, relation, id) =>
  repository.createQueryBuilder().relation(relation).of(id);

export const waysToCreate = Object.entries({
  save: (repository, values) => repository.save(structuredClone(values)),
  insert: (repository, values) => repository.insert(structuredClone(values)),
  upsert: (repository, values) =>
    repository.upsert(
      structuredClone(values),
      repository.metadata.primaryColumns.map(({ propertyName }) => propertyName),
    ),
  "a builder's insert": (repository, values) => insertBuilder(repository, structuredClone(values)).execute(),
  orIgnore: (repository, values) => insertBuilder(repository, structuredClone(values)).orIgnore().execute(),
});

export const waysToUpdate = Object.entries({
  save: (repository, id, values) => repository.save({ id, ...values }),
  update: (repository, id, values) => repository.update({ id }, { ...values }),
  "a builder's update": (repository, id, values) =>
    repository
      .createQueryBuilder()
      .update()
      .set({ ...values })
      .where({ id })
      .execute(),
  upsert: (repository, id, values) => repository.upsert({ id, ...values }, ['id']),
  orUpdate: (repository, id, values) =>
    insertBuilder(repository, { id, ...values })
      .orUpdate(columnNames(repository, values), ['id'])
      .execute(),
});

/** For a to-one relation whose key column is mapped too, as `project` and `projectId`. */
export const waysToRepoint = [
  ...waysToUpdate.flatMap(([name, update]) => [
    [`${name} of the relation`, (rows, id, relation, to) => update(rows, id, { [relation]: { id: to } })],
    [`${name} of the key column`, (rows, id, relation, to) => update(rows, id, { [`${relation}Id`]: to })],
  ]),
  ['relation().set', (rows, id, relation, to) => relationOf(rows, relation, id).set(to)],
] as [string, any][];

export const waysToUndelete = Object.entries({
  restore: (repository, id) => repository.restore({ id }),
  "a builder's restore": (repository, id) =>
    repository.createQueryBuilder().restore().where({ id }).execute(),
  recover: (repository, id) => repository.recover(repository.create({ id })),
  ...Object.fromEntries(
    waysToUpdate.map(([name, update]) => [
      `${name} of the delete date`,
      (repository, id) => update(repository, id, { deletedAt: null }),
    ]),
  ),
});

/** These add `to` to a list that now holds `held`. */
export const waysToLink = Object.entries({
  save: (repository, id, relation, to, held = []) =>
    repository.save({ id, [relation]: [...held, to].map((key) => ({ id: key })) }),
  'relation().add': (repository, id, relation, to) => relationOf(repository, relation, id).add(to),
  'relation().addAndRemove': (repository, id, relation, to) =>
    relationOf(repository, relation, id).addAndRemove([to], []),
}) as [string, any][];

/** These take `from` out of a list, which leaves `kept`. */
export const waysToUnlink = Object.entries({
  save: (repository, id, relation, from, kept = []) =>
    repository.save({ id, [relation]: kept.map((key) => ({ id: key })) }),
  'relation().remove': (repository, id, relation, from) => relationOf(repository, relation, id).remove(from),
}) as [string, any][];
