import { Controller, Get } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { Paginate, paginate } from 'nestjs-paginate';
import { IgnoreOwnership, InjectScopedRepository, Scoped } from 'nestjs-ownership';
import { Note, Project, rows } from '../scope/notes.js';
import { alice, bob, ids, type Started, startScoped } from '../scope/start.js';
import { as } from '../support/application.js';

const bare = { sortableColumns: ['id'] };
const withProject = {
  sortableColumns: ['id', 'title', 'project.name'],
  searchableColumns: ['title', 'project.name'],
  filterableColumns: { id: true, 'project.name': true },
  relations: { project: true },
};
const withNotes = {
  sortableColumns: ['id'],
  filterableColumns: { 'notes.title': true },
  relations: { notes: true },
};

abstract class Pages {
  abstract notes;
  abstract projects;

  @Get('bare') bare(@Paginate() query) {
    return paginate(query, this.notes, bare);
  }

  @Get('notes') withProject(@Paginate() query) {
    return paginate(query, this.notes, withProject);
  }

  @Get('builder') fromBuilder(@Paginate() query) {
    return paginate(query, this.notes.createQueryBuilder('note'), bare);
  }

  @Get('projects') withNotes(@Paginate() query) {
    return paginate(query, this.projects, withNotes);
  }
}

@Controller('plain')
@Scoped()
class PlainPages extends Pages {
  @InjectRepository(Note) notes;
  @InjectRepository(Project) projects;
}

@Controller('scoped')
@IgnoreOwnership()
class ScopedPages extends Pages {
  @InjectScopedRepository(Note) notes;
  @InjectScopedRepository(Project) projects;
}

let db: Started;

beforeAll(async () => {
  db = await startScoped({ rows, repositories: [Note, Project], controllers: [PlainPages, ScopedPages] });
});
afterAll(() => db.close());

describe.each([
  ['a plain repository under @Scoped()', 'plain'],
  ['a scoped repository', 'scoped'],
])('%s', (_, prefix) => {
  const get = async (path, caller = alice) =>
    (await db.http.get(`/${prefix}/${path}`).set(as(caller)).expect(200)).body;

  async function page(path, caller = alice) {
    const { data, meta } = await get(path, caller);
    return { ids: data.map(({ id }) => id), total: meta.totalItems };
  }

  it.each(['bare', 'notes', 'builder'])(
    "gives full pages and the total of the caller's rows: /%s",
    async (path) => {
      expect(await page(`${path}?limit=2`)).toEqual({ ids: [1, 3], total: 3 });
      expect(await page(`${path}?limit=2&page=2`)).toEqual({ ids: [5], total: 3 });
      expect(await page(`${path}?limit=2`, bob)).toEqual({ ids: [2, 4], total: 3 });
    },
  );

  it("sorts the caller's rows", async () => {
    expect(await page('notes?limit=2&sortBy=title:DESC')).toEqual({ ids: [3, 1], total: 3 });
    expect(await page('notes?limit=2&sortBy=id:DESC')).toEqual({ ids: [5, 3], total: 3 });
  });

  it("searches and filters the caller's rows", async () => {
    expect(await page('notes?search=plan')).toEqual({ ids: [1, 3], total: 2 });
    expect(await page('notes?filter.id=$in:1,4')).toEqual({ ids: [1], total: 1 });
  });

  it('matches nothing by the name of a hidden project', async () => {
    expect(await page('notes?filter.project.name=$eq:garden')).toEqual({ ids: [1, 5], total: 2 });
    expect(await page('notes?filter.project.name=$eq:merger')).toEqual({ ids: [], total: 0 });
    expect(await page('notes?search=merger')).toEqual({ ids: [], total: 0 });
  });

  it('matches nothing by the title of a hidden note', async () => {
    expect(await page('projects?filter.notes.title=$eq:list e')).toEqual({ ids: [1], total: 1 });
    expect(await page('projects?filter.notes.title=$eq:list d')).toEqual({ ids: [], total: 0 });
  });

  it('loads permitted relations alone', async () => {
    expect((await get('notes')).data.map(({ project }) => project?.id)).toEqual([1, undefined, 1]);
    expect((await get('projects?limit=2')).data.map(({ notes }) => ids(notes))).toEqual([[1, 5], []]);
  });
});
