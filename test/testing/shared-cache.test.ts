import { Controller, Get, Inject, Injectable, Param } from '@nestjs/common';
import { PostAuthorize, PreAuthorize } from 'nestjs-ownership';
import { probeOwnership } from 'nestjs-ownership/testing';
import { as, startApplication } from '../support/application.js';

@Injectable()
class NotesService {
  @PostAuthorize('returnObject.owner == authentication.name')
  find(id) {
    return { id, owner: 'alice' };
  }
}

@Controller()
@PreAuthorize('isAuthenticated()')
class NotesController {
  private readonly cache = new Map();

  constructor(@Inject(NotesService) private readonly notes) {}

  @Get('cached/:id')
  cached(@Param('id') id: string) {
    if (!this.cache.has(id)) this.cache.set(id, this.notes.find(id));
    return this.cache.get(id);
  }

  @Get('fresh/:id')
  fresh(@Param('id') id: string) {
    return this.notes.find(id);
  }
}

let lastId = 0;

it.each([
  ['fixed rows', { id: 1 }],
  ['a fresh row for each call', () => ({ id: ++lastId })],
])("finds a cache that gives a stranger the owner's answer, with %s", async (_name, params) => {
  const { app, close } = await startApplication({
    controllers: [NotesController],
    providers: [NotesService],
  });
  try {
    expect(await probeOwnership(app, { owner: as('alice'), stranger: as('bob'), params })).toEqual({
      leaks: [{ method: 'GET', path: '/cached/:id', caller: 'stranger', status: 200 }],
      inconclusive: [],
    });
  } finally {
    await close();
  }
});
