import fc from 'fast-check';
import { In, MoreThan } from 'typeorm';
import type { Repositories } from '../open-repositories.js';
import { alice, Doc, openTracker, Person, Project, seed, Task } from '../tracker.js';

const { constantFrom: oneOf, oneof, record, array, tuple } = fc;
const some = (fields) => record(fields, { requiredKeys: [], noNullPrototype: true });
const list = (item) => array(item, { maxLength: 2 });
const ref = (id) => record({ id }, { noNullPrototype: true });

const personId = oneOf('alice', 'alice', 'bob', 'carol', 'dave');
const projectId = oneOf(1, 2, 1, 2, 10, 11, 20);
const taskId = oneOf(1, 3, 1, 3, 2, 10, 11, 20);
const docId = oneOf<unknown>(1, 2, 1, 2, 10, '10', 11, 30, 31);
const text = oneOf('x', 'y');

const docColumns = {
  title: text,
  ownerId: oneOf('alice', 'alice', 'alice', 'bob', null),
  slug: oneOf('one', 'ten', 'eleven', 'new'),
  projectId,
};
const taskColumns = { title: text, project: ref(projectId), doc: oneof(ref(docId), oneOf(null)) };
const projectColumns = { name: text, owner: ref(personId), company: oneOf('acme', 'acme', 'globex') };
const doc = some({
  ...docColumns,
  id: docId,
  cover: some({ id: oneOf(10), colour: text }),
  citedBy: list(ref(taskId)),
});
const task = some({
  ...taskColumns,
  id: taskId,
  project: some({ id: projectId, name: text }),
  sources: list(ref(docId)),
});
const project = some({
  ...projectColumns,
  id: projectId,
  members: list(ref(personId)),
  tasks: list(some({ id: taskId, title: text })),
  docs: list(some({ id: docId, title: text })),
  labels: list(some({ id: oneOf(1, 10), text })),
});

function writesTo(entity, id, columns, row) {
  const criteria = oneof(
    id,
    list(id).map((values) => ({ among: values })),
    oneOf({ above: 1 }),
  );
  const call = (methods, ...args) => tuple(oneOf(entity), oneOf(...methods), ...args);
  return oneof(
    { weight: 6, arbitrary: call(['save'], oneof(row, list(row))) },
    { weight: 3, arbitrary: call(['update'], criteria, some(columns)) },
    call(['insert'], some(columns)),
    call(['upsert'], some({ ...columns, id }), oneOf(entity === 'Doc' ? ['slug'] : ['id'], ['id'])),
    call(['remove', 'softRemove', 'recover'], row),
    call(['delete', 'softDelete', 'restore'], criteria),
    // Never to another owner, so that what is hers stays hers.
    call(['transfer'], id, oneOf('alice')),
  );
}

const write = oneof(
  { weight: 3, arbitrary: writesTo('Doc', docId, docColumns, doc) },
  { weight: 3, arbitrary: writesTo('Task', taskId, taskColumns, task) },
  { weight: 3, arbitrary: writesTo('Project', projectId, projectColumns, project) },
  tuple(oneOf('Person'), oneOf('save'), some({ id: personId, name: text, projects: list(ref(projectId)) })),
);

/** Worked out by hand from the rows, with no help from the policies. */
function notHers({ person, project, member, task, citation, doc, cover, label }) {
  const hers = project
    .filter(({ ownerId, company }) => ownerId === 'alice' && company === 'acme')
    .map(({ id }) => id);
  const tasks = task.filter(({ projectId, locked }) => !hers.includes(projectId) || locked);
  return {
    person: person.filter(({ id }) => id !== 'alice'),
    project: project.filter(({ id }) => !hers.includes(id)),
    member: member.filter(({ projectId }) => !hers.includes(projectId)),
    task: tasks,
    citation: citation.filter(({ taskId }) => tasks.some(({ id }) => id === taskId)),
    doc: doc.filter(({ ownerId }) => ownerId !== 'alice'),
    cover: cover.filter(({ ownerId }) => ownerId !== 'alice'),
    label: label.filter(({ projectId }) => projectId !== null && !hers.includes(projectId)),
  };
}

let db: Repositories;
beforeAll(async () => (db = await openTracker()));
afterAll(() => db.close());

it('changes no row that the caller may not write, and nothing at all in a call that fails', async () => {
  const repositories = Object.fromEntries(
    [Doc, Task, Project, Person].map((entity) => [entity.name, db.repository(entity)]),
  );
  const asArgument = (value) =>
    value?.among ? { id: In(value.among) } : value?.above ? { id: MoreThan(value.above) } : value;
  const counts = { changed: 0, refused: 0 };
  const options = {
    seed: Number(process.env.POLICY_SEED ?? 1),
    numRuns: Number(process.env.WRITE_RUNS ?? 30),
  };

  await fc.assert(
    fc.asyncProperty(array(write, { minLength: 15, maxLength: 15 }), async (writes) => {
      await seed(db);
      let before: any = await db.dump();
      const untouchable = notHers(before);
      for (const [name, method, ...args] of writes) {
        const call = () => repositories[name][method](...JSON.parse(JSON.stringify(args)).map(asArgument));
        const error = await db.as(alice, call).then(
          () => undefined,
          (thrown) => thrown,
        );
        const after = await db.dump();
        if (error) expect(after).toEqual(before);
        expect(notHers(after as any)).toEqual(untouchable);
        if (error?.status === 403) counts.refused++;
        if (JSON.stringify(after) !== JSON.stringify(before)) counts.changed++;
        before = after;
      }
    }),
    options,
  );
  // A repository that refused everything would pass too.
  expect(Math.min(counts.changed, counts.refused)).toBeGreaterThan(options.numRuns * 2);
}, 180_000);
