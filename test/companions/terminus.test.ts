import { Controller, Get } from '@nestjs/common';
import { HealthCheckService, TerminusModule, TypeOrmHealthIndicator } from '@nestjs/terminus';
import { Public, Scoped } from 'nestjs-ownership';
import { DataSource } from 'typeorm';
import { Note, rows } from '../scope/notes.js';
import { alice, type Started, startScoped } from '../scope/start.js';
import { as } from '../support/application.js';

@Controller('health')
class HealthController {
  constructor(
    private readonly health: HealthCheckService,
    private readonly database: TypeOrmHealthIndicator,
    private readonly dataSource: DataSource,
  ) {}

  @Get()
  @Public()
  @Scoped()
  check() {
    return this.health.check([
      () => this.database.pingCheck('database', { timeout: 30_000 }),
      async () => ({ notes: { status: 'up', count: await this.dataSource.manager.count(Note) } }),
    ]);
  }
}

describe.each(['declared', 'always'])("under scope: '%s'", (scope) => {
  let db: Started;

  beforeAll(async () => {
    db = await startScoped({
      rows,
      options: { scope },
      imports: [TerminusModule],
      controllers: [HealthController],
    });
  });
  afterAll(() => db.close());

  it("pings the database from a scoped handler, whose other checks see the caller's rows alone", async () => {
    const check = async (headers) => (await db.http.get('/health').set(headers).expect(200)).body.info;
    expect(await check(as(alice))).toMatchObject({ database: { status: 'up' }, notes: { count: 3 } });
    expect(await check({})).toMatchObject({ database: { status: 'up' }, notes: { count: 0 } });
  });

  it('pings the database with no security context', async () => {
    const indicator = await db.app.resolve(TypeOrmHealthIndicator);
    expect(await indicator.pingCheck('database', { timeout: 30_000 })).toMatchObject({
      database: { status: 'up' },
    });
  });
});
