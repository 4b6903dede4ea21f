import { Controller, Get, Injectable } from '@nestjs/common';
import { IgnoreOwnership, Owned, Scoped, VerifiedEntity, VerifyOwnership } from 'nestjs-ownership';
import { once } from 'node:events';
import { PassThrough, Readable, Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { setImmediate } from 'node:timers/promises';
import { BehaviorSubject, concatMap, firstValueFrom, Subject, take } from 'rxjs';
import { Column, DataSource, Entity, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { securityStorage } from '../../../src/authentication/context/security-store.js';
import { as } from '../../support/application.js';
import { dialect } from '../../support/database.js';
import { Note, notesOf, rows } from '../notes.js';
import { alice, bob, ids, type Started, startScoped } from '../start.js';
import { canStream, collect } from '../streams.js';

@Entity()
@Owned({ owner: 'ownerId' })
class Board {
  @PrimaryColumn('int') id;
  @Column('int') ownerId;
  @OneToMany(() => Card, (card) => card.board, { eager: true }) cards;
}

@Entity()
@Owned({ owner: 'ownerId' })
class Card {
  @PrimaryColumn('int') id;
  @Column('int') ownerId;
  @ManyToOne(() => Board, (board) => board.cards) board;
}

@Controller('boards')
@Scoped()
class BoardsController {
  @Get(':id')
  @VerifyOwnership(Board)
  one(@VerifiedEntity() board) {
    return ids(board.cards);
  }
}

@Injectable()
@Scoped()
class Feed {
  constructor(private readonly dataSource: DataSource) {}

  follow(changes) {
    return changes.pipe(concatMap(async () => ids(await this.dataSource.manager.find(Note))));
  }

  export(pages) {
    const { manager } = this.dataSource;
    async function* read() {
      for (let page = 0; page < pages; page++) yield ids(await manager.find(Note));
    }
    return Readable.from(read()).pipe(new PassThrough({ objectMode: true, highWaterMark: 1 }));
  }
}

@Controller('feed')
class FeedController {
  constructor(private readonly feed: Feed) {}

  @Get()
  @IgnoreOwnership()
  latest() {
    return this.feed.follow(new BehaviorSubject(0)).pipe(take(1));
  }
}

// Only SQLite's calls take turns. sql.js waits for no I/O, so a call that can end does so before the next immediate.
if (dialect === 'sqljs') {
  it('lets an afterQuery subscriber wait for a scoped read during another', async () => {
    const db = await startScoped({ rows, repositories: [Note] });
    const notes = db.repository(Note);
    const counts = [];
    db.dataSource.subscribers.push({
      async afterQuery() {
        db.dataSource.subscribers.pop();
        counts.push(await notes.count());
      },
    });
    const outcome = await Promise.race([
      db.runAs(alice, () => notes.find().then(ids)),
      setImmediate('still waiting'),
    ]);
    await db.close();
    expect(outcome).toEqual(notesOf[alice]);
    expect(counts).toEqual([3]);
  });
}

describe('a scoped call', () => {
  let db: Started;

  beforeAll(async () => {
    db = await startScoped({
      rows: new Map<any, object[]>([
        ...rows,
        [Board, [{ id: 1, ownerId: alice }]],
        [Card, [alice, bob].map((id) => ({ id, ownerId: id, board: { id: 1 } }))],
      ]),
      controllers: [BoardsController, FeedController],
      providers: [Feed],
      database: { poolSize: 2 },
    });
  });
  afterAll(() => db.close());

  const callerId = () => securityStorage.getStore()?.caller?.authentication?.principal.id;

  it("leaves a stranger's rows out of the eager relations of a scoped handler's verified entity", async () => {
    expect((await db.http.get('/boards/1').set(as(bob))).status).toBe(403);
    expect((await db.http.get('/boards/1').set(as(alice))).body).toEqual([alice]);
  });

  describe('that returns an Observable piped from a Subject', () => {
    it.each([
      ['another caller', (emit) => db.scoped(bob, emit)],
      ['the system', (emit) => db.asSystem(emit)],
      ['a job', (emit) => emit()],
    ])("reads as the method's caller when %s emits", async (_, run) => {
      const changes = new Subject<void>();
      const { first } = await db.runAs(alice, () => ({
        first: firstValueFrom(db.app.get(Feed).follow(changes)),
      }));
      await run(() => changes.next());
      expect(await first).toEqual(notesOf[alice]);
    });
  });

  it('keeps an Observable piped from a BehaviorSubject scoped, when a handler that is not scoped returns it', async () => {
    expect((await db.http.get('/feed').set(as(alice))).body).toEqual(notesOf[alice]);
  });

  it('scopes the source of a piped stream that a scoped method returns', async () => {
    const pages = await db.runAs(alice, () => collect(db.app.get(Feed).export(20)));
    expect(pages).toEqual(Array(20).fill(notesOf[alice]));
  });

  it('tells an afterQuery subscriber of its own caller, whoever opened the connection', async () => {
    const notes = db.dataSource.getRepository(Note);
    const twice = (work) => Promise.all([work(), work()]);
    await db.scoped(bob, () => twice(() => notes.find()));
    const seen = [];
    db.dataSource.subscribers.push({ afterQuery: () => void seen.push(callerId()) });
    await db.scoped(alice, () => twice(() => notes.find()));
    await db.scoped(alice, () => twice(() => db.dataSource.query('SELECT 1')));
    db.dataSource.subscribers.pop();
    expect(seen).toEqual([alice, alice, alice, alice]);
  });

  if (canStream) {
    it("runs a listener of a runner's stream as whoever added it, until it is removed", async () => {
      const runner = db.dataSource.createQueryRunner();
      const stream = await db.scoped(bob, () => runner.stream('SELECT id FROM tag'));
      const seen = [];
      const removed = () => seen.push('removed');
      await db.scoped(alice, () => {
        stream.on('data', () => seen.push(callerId()));
        stream.on('data', removed).off('data', removed).once('data', removed).off('data', removed);
        return once(stream, 'end');
      });
      await runner.release();
      expect(seen).toEqual([alice, alice]);
    });

    it("runs the end callback of a runner's stream as whoever asked for the stream", async () => {
      const runner = db.dataSource.createQueryRunner();
      await db.scoped(bob, () => runner.connect());
      const seen = [];
      const onEnd = () => seen.push(callerId());
      await db.scoped(alice, async () =>
        once((await runner.stream('SELECT id FROM tag', [], onEnd)).resume(), 'end'),
      );
      await runner.release();
      expect(seen).toEqual([alice]);
    });

    describe.each([
      [
        'a data listener',
        (stream, each) =>
          new Promise((resolve, reject) => stream.on('data', each).on('end', resolve).on('error', reject)),
      ],
      [
        'a pipeline',
        (stream, each) =>
          pipeline(
            stream,
            new Writable({ objectMode: true, write: (_row, _encoding, done) => (each(), done()) }),
          ),
      ],
    ])("%s of a builder's stream", (_, consume) => {
      it('reads as the caller, whoever opened the connection', async () => {
        const notes = db.dataSource.getRepository(Note);
        await db.scoped(bob, () => Promise.all([notes.find(), notes.find()]));
        const reads = [];
        const streamAll = async () =>
          consume(await notes.createQueryBuilder('n').where({ id: 1 }).stream(), () =>
            reads.push(notes.find().then(ids)),
          );
        await db.scoped(alice, () => Promise.all([streamAll(), streamAll()]));
        expect(await Promise.all(reads)).toEqual([notesOf[alice], notesOf[alice]]);
      });
    });
  }
});
