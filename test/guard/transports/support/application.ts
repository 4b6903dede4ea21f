import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { TypeOrmModule } from '@nestjs/typeorm';
import { OwnershipModule } from 'nestjs-ownership';
import { DataSource } from 'typeorm';
import { secret } from '../../../support/application.js';
import { createDatabase, QueryLog } from '../../../support/database.js';
import { Feed, Note, notes, NotesService, Referee } from './notes.js';

const nestFolder = dirname(createRequire(import.meta.url).resolve('@nestjs/core'));
export const nestVersion = parseInt(
  JSON.parse(readFileSync(join(nestFolder, 'package.json'), 'utf8')).version,
);

/** Serves one application for each test that asks, and closes it afterwards. */
export function serveForOneTest() {
  const running = [];
  afterEach(() => Promise.all(running.splice(0).map((api) => api.close())));
  return async (...setup: Parameters<typeof serve>) => {
    const api = await serve(...setup);
    running.push(api);
    return api;
  };
}

export async function until(isReady: () => unknown) {
  const deadline = performance.now() + 30_000;
  while (!(await isReady())) {
    if (performance.now() > deadline) throw new Error(`This never came true: ${isReady}`);
    await new Promise((resolve) => setTimeout(resolve, 5));
  }
}

/** Replies in the order of their arrival, each `{ status, value?, raw }`. */
export class Inbox {
  private readonly replies = [];
  private readonly readers = [];

  put(reply) {
    if (this.readers.length > 0) this.readers.shift()(reply);
    else this.replies.push(reply);
  }

  async next() {
    return this.replies.shift() ?? new Promise((resolve) => this.readers.push(resolve));
  }
}

export async function listenOverHttp(module, nestOptions, { adapter = undefined, prepare = undefined } = {}) {
  const app = await (adapter
    ? NestFactory.create(module, adapter, nestOptions)
    : NestFactory.create(module, nestOptions));
  await prepare?.(app);
  // On a busy machine, a server that closes idle connections does so just as a client reuses one.
  app.getHttpServer().keepAliveTimeout = 0;
  await app.listen(0, '127.0.0.1');
  return { app, url: await app.getUrl() };
}

/**
 * Serves `handlers` on a transport. `options` go to `forRoot`, over a default `jwt` that `jwt: undefined`
 * removes; `options: null` leaves the module out.
 */
export async function serve(transport, handlers, setup: Record<string, any> = {}) {
  const { options = {}, providers = [], rows = notes, database = {} } = setup;
  const queries = new QueryLog();
  const errors = [];
  const logger = { log() {}, warn() {}, error: (error) => errors.push(error?.message ?? String(error)) };
  const created = await createDatabase([Note], { logger: queries, ...database });
  const dataSource = await new DataSource(created.options).initialize();
  await dataSource.getRepository(Note).insert(rows);

  const settings = { jwt: { secret }, ...options };
  if (!settings.jwt) delete settings.jwt;
  const parts = transport.moduleParts(handlers, setup);

  @Module({
    imports: [
      TypeOrmModule.forRootAsync({
        useFactory: () => created.options,
        dataSourceFactory: async () => dataSource,
      }),
      ...(options ? [OwnershipModule.forRoot(settings), OwnershipModule.forFeature([Note])] : []),
      ...(parts.imports ?? []),
    ],
    controllers: parts.controllers,
    providers: [
      Feed,
      Referee,
      options ? NotesService : { provide: NotesService, useValue: {} },
      ...(parts.providers ?? []),
      ...providers,
    ],
  })
  class NotesModule {}

  const listening = await transport.listen(NotesModule, {
    logger,
    abortOnError: false,
    forceCloseConnections: true,
  });
  const clients = new Set<any>();
  const closeClients = async () => {
    await Promise.all([...clients].map((client) => client.close?.()));
    clients.clear();
  };

  /** `forged` is put wherever a client of this transport can write. */
  const connect = async (authorization = undefined, forged = {}) => {
    const client = await transport.connect(listening, authorization, forged);
    clients.add(client);
    const open = (name, id = undefined, data = {}) =>
      client.open(name, id === undefined ? data : { ...data, id: String(id) });
    return { open, call: async (name, id = undefined, data = {}) => (await open(name, id, data)).next() };
  };

  return {
    ...listening,
    queries,
    errors,
    feed: listening.app.get(Feed),
    referee: listening.app.get(Referee),
    connect,
    call: async (authorization, name, id = undefined) => (await connect(authorization)).call(name, id),
    closeClients,
    async close() {
      await closeClients();
      await listening.stop?.();
      await listening.app.close();
      if (dataSource.isInitialized) await dataSource.destroy();
      await created.drop();
    },
  };
}
