import { ApolloDriver } from '@nestjs/apollo';
import {
  Context,
  Field,
  GraphQLModule,
  Int,
  ObjectType,
  Parent,
  Query,
  ResolveField,
  Resolver,
} from '@nestjs/graphql';
import DataLoader from 'dataloader';
import { IgnoreOwnership, Scoped } from 'nestjs-ownership';
import { In } from 'typeorm';
import { as } from '../../support/application.js';
import { Note, Project, rows } from '../notes.js';
import { alice, bob, type Started, startScoped } from '../start.js';

let db: Started;
/** The keys of each batch that a DataLoader has loaded. */
let batches;

const find = (entity, where = {}): Promise<any[]> =>
  db.dataSource.manager.find(entity, { where, order: { id: 'ASC' } });

@ObjectType()
class ProjectType {
  @Field(() => Int) id;
}

@ObjectType()
class NoteType {
  @Field(() => Int) id;
}

@Resolver(() => ProjectType)
class ProjectsResolver {
  @Query(() => [ProjectType])
  @Scoped()
  projects() {
    return find(Project);
  }

  @Query(() => [ProjectType])
  @IgnoreOwnership()
  directory() {
    return find(Project);
  }

  @ResolveField(() => [NoteType])
  notes(@Parent() project) {
    return find(Note, { projectId: project.id });
  }
}

@Resolver(() => NoteType)
class NotesResolver {
  @Query(() => [NoteType])
  @Scoped()
  notes() {
    return find(Note);
  }

  @ResolveField(() => ProjectType, { nullable: true })
  project(@Parent() note, @Context() context) {
    return context.projects.load(note.projectId);
  }
}

async function loadProjects(keys) {
  batches.push(keys);
  const found = await find(Project, { id: In(keys) });
  return keys.map((key) => found.find(({ id }) => id === key) ?? null);
}

async function ask(caller, query) {
  const { body } = await db.http.post('/graphql').set(as(caller)).send({ query });
  expect(body.errors).toBeUndefined();
  return body.data;
}

const notesByProject = (projects) =>
  Object.fromEntries(projects.map(({ id, notes }) => [id, notes.map(({ id }) => id)]));
const projectByNote = (notes) =>
  Object.fromEntries(notes.map(({ id, project }) => [id, project?.id ?? null]));

describe.each(['declared', 'always'])("under scope: '%s'", (scope) => {
  beforeAll(async () => {
    const context = ({ req }) => ({ req, projects: new DataLoader(loadProjects) });
    db = await startScoped({
      rows,
      options: { scope },
      imports: [GraphQLModule.forRoot({ driver: ApolloDriver, autoSchemaFile: true, context })],
      providers: [ProjectsResolver, NotesResolver],
    });
  });
  beforeEach(() => void (batches = []));
  afterAll(() => db.close());

  it('scopes a field resolver beneath a scoped root', async () => {
    const { projects } = await ask(alice, '{ projects { id notes { id } } }');
    expect(notesByProject(projects)).toEqual({ 1: [1, 5], 3: [] });
  });

  it("scopes a DataLoader's batch, for each of two callers at once", async () => {
    const query = '{ notes { id project { id } } }';
    const answers = await Promise.all([ask(alice, query), ask(bob, query)]);
    expect(batches).toHaveLength(2);
    expect(answers.map(({ notes }) => projectByNote(notes))).toEqual([
      { 1: 1, 3: null, 5: 1 },
      { 2: 2, 4: null, 6: null },
    ]);
  });

  it("scopes a field resolver beneath a DataLoader's rows", async () => {
    const { notes } = await ask(alice, '{ notes { project { id notes { id } } } }');
    expect(notesByProject([notes[0].project])).toEqual({ 1: [1, 5] });
  });

  it.each(['projects', 'directory'])(
    'leaves a root beside a scoped one to the option, %s first',
    async (first) => {
      const roots = first === 'projects' ? ['projects', 'directory'] : ['directory', 'projects'];
      const data = await ask(alice, `{ ${roots.map((root) => `${root} { id notes { id } }`).join(' ')} }`);
      const own = { 1: [1, 5], 3: [] };
      expect(notesByProject(data.projects)).toEqual(own);
      expect(notesByProject(data.directory)).toEqual(
        scope === 'always' ? own : { 1: [1, 4, 5], 2: [2, 3], 3: [6] },
      );
    },
  );
});
