import { Controller, Get } from '@nestjs/common';
import { IgnoreOwnership, Scoped } from 'nestjs-ownership';
import { as } from '../../support/application.js';
import { allNotes, Note, notesOf, Project, rows, Tag } from '../notes.js';
import { alice, bob, ids, type Started, startScoped } from '../start.js';

let db: Started;
const find = async (entity, options = {}) => ids(await db.dataSource.manager.find(entity, options));

@Controller()
class BoardController {
  @Get('list') @IgnoreOwnership() list() {
    return find(Note);
  }

  @Get('again') @IgnoreOwnership() again() {
    return find(Note);
  }

  @Get('joined') @IgnoreOwnership() joined() {
    return find(Note, { relations: { project: true } });
  }

  @Get('raw') @IgnoreOwnership() async raw() {
    return ids(await db.dataSource.query('SELECT id FROM note'));
  }

  @Get('write') @IgnoreOwnership() async write() {
    await db.dataSource.manager.save(Project, { id: 2, name: 'x' });
  }

  @Get('tags') @IgnoreOwnership() tags() {
    return find(Tag);
  }

  @Get('scoped') @Scoped() scoped() {
    return find(Note);
  }

  @Get('repository') @IgnoreOwnership() async repository() {
    return ids(await db.repository(Note).find());
  }

  @Get('system') @IgnoreOwnership() system() {
    return db.asSystem(() => find(Note));
  }
}

beforeAll(async () => {
  db = await startScoped({
    rows,
    repositories: [Note],
    // What `identify` reads is trusted, so no handler is blamed for it.
    options: { scope: 'report', identify: async ({ sub }) => (await find(Project)) && { id: sub } },
    controllers: [BoardController],
  });
});
afterAll(() => db.close());

const get = (handler, caller = alice) => db.http.get(`/${handler}`).set(as(caller));

/** For each warning that names the handler, the entities that it names. */
const reported = (handler) =>
  db.logger.warnings
    .filter((warning) => warning.includes(`BoardController.${handler}`))
    .map((warning) =>
      ['Note', 'Project', 'Tag'].filter((name) => new RegExp(`\\b${name}\\b`).test(warning)).join(),
    )
    .sort();

it.each(['list', 'again', 'raw'])(
  'scopes nothing, and warns once of the handler %s and its entity',
  async (handler) => {
    await get(handler, alice).expect(200, allNotes);
    await get(handler, bob).expect(200, allNotes);
    expect(reported(handler)).toEqual(['Note']);
  },
);

it('warns of each entity that a handler reaches, also by a join', async () => {
  await get('joined').expect(200, allNotes);
  expect(reported('joined')).toEqual(['Note', 'Project']);
});

it("lets a write to a stranger's row through, and warns of it", async () => {
  expect(await db.changesBy(() => get('write').expect(200))).toEqual(['project 2: name']);
  expect(reported('write')).toEqual(['Project']);
});

it.each(['scoped', 'repository'])('still scopes the handler %s, and does not warn of it', async (handler) => {
  await get(handler).expect(200, notesOf[alice]);
  expect(reported(handler)).toEqual([]);
});

it('does not warn of an entity with no policy, or of what the system reads', async () => {
  await get('tags').expect(200, [1, 2]);
  await get('system').expect(200, allNotes);
  expect([...reported('tags'), ...reported('system')]).toEqual([]);
});

it('lets a job with no context read every row', async () => {
  expect(await find(Note)).toEqual(allNotes);
});
