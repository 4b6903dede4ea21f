import { Body, ConflictException, Controller, Get, Inject, Post } from '@nestjs/common';
import { ClsModule } from 'nestjs-cls';
import { ClsPluginTransactional, Transactional, TransactionHost } from '@nestjs-cls/transactional';
import { TransactionalAdapterTypeOrm } from '@nestjs-cls/transactional-adapter-typeorm';
import { IgnoreOwnership, Scoped } from 'nestjs-ownership';
import { DataSource } from 'typeorm';
import { allNotes, Note, notesOf, rows } from '../scope/notes.js';
import { alice, bob, ids, type Started, startScoped } from '../scope/start.js';
import { as } from '../support/application.js';

let db: Started;

async function saveAll(notes, { saves, fail }) {
  for (const note of saves) await notes.save(note);
  if (fail) throw new ConflictException();
  return ids(await notes.find());
}

@Controller()
class NotesController {
  constructor(@Inject(TransactionHost) private readonly txHost) {}

  @Get('scoped') @Scoped() async scoped() {
    return ids(await this.txHost.tx.find(Note));
  }

  @Get('unscoped') @IgnoreOwnership() @Transactional() async unscoped() {
    return ids(await this.txHost.tx.find(Note));
  }

  @Post('scoped-outside') @Scoped() @Transactional() scopedOutside(@Body() body) {
    return saveAll(this.txHost.tx.getRepository(Note), body);
  }

  @Post('scoped-inside') @Transactional() @Scoped() scopedInside(@Body() body) {
    return saveAll(this.txHost.tx.getRepository(Note), body);
  }

  @Post('with-manager') @IgnoreOwnership() @Transactional() withManager(@Body() body) {
    return saveAll(db.repository(Note).withManager(this.txHost.tx), body);
  }

  @Post('with-repository') @IgnoreOwnership() @Transactional() withRepository(@Body() body) {
    return saveAll(this.txHost.tx.withRepository(db.repository(Note)), body);
  }
}

beforeAll(async () => {
  const adapter = new TransactionalAdapterTypeOrm({ dataSourceToken: DataSource });
  const plugins = [new ClsPluginTransactional({ adapter })];
  db = await startScoped({
    rows,
    repositories: [Note],
    imports: [ClsModule.forRoot({ global: true, middleware: { mount: true }, plugins })],
    controllers: [NotesController],
  });
});
beforeEach(() => db.reset());
afterAll(() => db.close());

it('scopes txHost.tx outside a transaction, under @Scoped() alone', async () => {
  await db.http.get('/unscoped').set(as(bob)).expect(200, allNotes);
  await db.http.get('/scoped').set(as(bob)).expect(200, notesOf[bob]);
});

describe.each(['scoped-outside', 'scoped-inside', 'with-manager', 'with-repository'])('POST /%s', (path) => {
  const post = (body) => db.http.post(`/${path}`).set(as(alice)).send(body);
  const saves = [
    { id: 1, title: 'x' },
    { id: 20, ownerId: alice },
  ];

  it("commits the caller's writes, and reads them with no stranger's rows", async () => {
    const changes = await db.changesBy(() => post({ saves }).expect(201, [...notesOf[alice], 20]));
    expect(changes).toEqual(['note 1: title', 'note 20: added']);
  });

  it('undoes them when the handler throws', async () => {
    expect(await db.changesBy(() => post({ saves, fail: true }).expect(409))).toEqual([]);
  });

  it('undoes them when a later write is refused', async () => {
    expect(await db.changesBy(() => post({ saves: [...saves, { id: 4, title: 'x' }] }).expect(403))).toEqual(
      [],
    );
  });
});
