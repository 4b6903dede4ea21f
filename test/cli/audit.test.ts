import { execFile, execFileSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { transformSync } from '@swc/core';

const root = fileURLToPath(new URL('../..', import.meta.url));
const work = fs.realpathSync(fs.mkdtempSync(path.join(tmpdir(), 'ownership-audit-')));
const installed = path.join(work, 'app/node_modules/nestjs-ownership');

/** Stands where the application's database would be. */
const database = createServer((socket) => (connections++, socket.destroy()));
let connections = 0;

beforeAll(async () => {
  execFileSync(process.execPath, ['scripts/build.js'], { cwd: root });
  fs.symlinkSync(path.join(root, 'node_modules'), path.join(work, 'node_modules'), 'junction');
  for (const name of ['dist', 'package.json'])
    fs.cpSync(path.join(root, name), path.join(installed, name), { recursive: true });
  await once(database.listen(0, '127.0.0.1'), 'listening');
}, 180_000);

afterAll(() => {
  database.close();
  fs.rmSync(work, { recursive: true });
});

const COMMON = `
  import { Controller, Get, Global, Inject, Injectable, Module, Version, VERSION_NEUTRAL } from '@nestjs/common';
  import { RouterModule } from '@nestjs/core';
  import { OwnershipModule, PreAuthorize, RolesAllowed, VerifyOwnership } from 'nestjs-ownership';
  class Task { id; ownerId; }
  @Controller('tasks')
  class TasksController {
    constructor() { throw new Error('The controller was made.'); }
    @Get('health') @Version(VERSION_NEUTRAL) health() {}
    @Get(':id') @RolesAllowed('USER') @VerifyOwnership(Task) one() {}
  }`;

/** Builds a file that has the controller above, and gives its path. */
function build(file, source) {
  const { code } = transformSync(COMMON + source, {
    swcrc: false,
    module: { type: file.endsWith('.cjs') ? 'commonjs' : 'es6' },
    jsc: {
      target: 'es2022',
      parser: { syntax: 'typescript', decorators: true },
      transform: { legacyDecorator: true, decoratorMetadata: true, useDefineForClassFields: false },
    },
  });
  fs.writeFileSync(path.join(work, 'app', file), code);
  return file;
}

const appModule = (imports) =>
  `@Module({ imports: [${imports}], controllers: [TasksController] }) export class AppModule {}`;
const typeOrm = () =>
  `TypeOrmModule.forRoot({ type: 'postgres', host: '127.0.0.1', port: ${(database.address() as any).port} })`;

function run(args, env = {}): Promise<{ code: number; stdout: string; stderr: string }> {
  const { NO_COLOR: _no, FORCE_COLOR: _force, ...inherited } = process.env;
  const options = { cwd: path.join(work, 'app'), env: { ...inherited, ...env }, timeout: 50_000 };
  return new Promise((resolve) =>
    execFile(
      process.execPath,
      [path.join(installed, 'dist/esm/audit/cli.js'), ...args],
      options,
      (error, stdout, stderr) => resolve({ code: error ? (error.code as number) : 0, stdout, stderr }),
    ),
  );
}

async function routesOf(file, flags = [], env = {}) {
  const { stdout, stderr } = await run(['audit', file, '--json', ...flags], env);
  if (stdout === '') throw new Error(stderr);
  return JSON.parse(stdout).map((route) => `${route.path} ${route.status}`);
}

describe('nestjs-ownership audit', () => {
  it('prints an aligned table, and exits 1 for an unannotated route', async () => {
    const { code, stdout } = await run(['audit', build('plain.mjs', appModule('OwnershipModule.forRoot()'))]);
    expect(stdout.split('\n')).toEqual([
      'METHOD  PATH           HANDLER                 STATUS       RULES',
      'GET     /tasks/health  TasksController.health  unannotated',
      "GET     /tasks/:id     TasksController.one     owned        @RolesAllowed('USER')",
      "                                                            @VerifyOwnership(Task, 'id')",
      '',
      '2 routes: 1 owned, 1 unannotated',
      '',
    ]);
    expect(code).toBe(1);
  });

  it('colours on request, but never with NO_COLOR', async () => {
    const args = ['audit', build('colour.mjs', appModule('OwnershipModule.forRoot()'))];
    expect((await run(args, { FORCE_COLOR: '1' })).stdout).toContain('\x1b[31munannotated');
    expect((await run(args, { FORCE_COLOR: '1', NO_COLOR: '1' })).stdout).not.toContain('\x1b');
  });

  it.each(['mjs', 'cjs'])(
    'reads a .%s build with its options and RouterModule, and starts nothing',
    async (ending) => {
      const file = build(
        `full.${ending}`,
        `import { TypeOrmModule } from '@nestjs/typeorm';
      console.log('loading');
      setInterval(() => {}, 1000);
      @Controller() class StatsController { @Get('stats') adminStats() {} }
      @Module({ controllers: [StatsController] }) export class AdminModule {}
      ${appModule(`${typeOrm()}, AdminModule, RouterModule.register([{ path: 'admin', module: AdminModule }]),
        OwnershipModule.forFeature([Task]),
        OwnershipModule.forRoot({
          jwt: { secret: process.env.NOT_SET },
          publicPaths: ['/*/health'],
          pointcuts: [{ match: (type, name) => name.startsWith('admin'), preAuthorize: "hasRole('ADMIN')" }],
        })`)}`,
      );
      const { code, stdout, stderr } = await run(['audit', file, '--json']);
      expect(stderr).toContain('loading');
      expect(JSON.parse(stdout)).toMatchObject([
        { path: '/tasks/health', status: 'public' },
        { method: 'GET', path: '/tasks/:id', handler: 'TasksController.one', status: 'owned' },
        { path: '/admin/stats', status: 'rule' },
      ]);
      expect([code, connections]).toEqual([0, 0]);
    },
  );

  it("applies what main.ts would set, with the application's own copy of Nest", async () => {
    const modules = path.join(work, 'app/own/node_modules');
    for (const name of ['@nestjs/core', '@nestjs/common'])
      fs.cpSync(path.join(root, 'node_modules', name), path.join(modules, name), { recursive: true });
    fs.cpSync(installed, path.join(modules, 'nestjs-ownership'), { recursive: true });
    const file = build('own/app.mjs', appModule('OwnershipModule.forRoot()'));
    const flags = '--prefix api --prefix-exclude tasks/health --uri-versioning --default-version 1'.split(
      ' ',
    );
    expect(await routesOf(file, flags)).toEqual(['/tasks/health unannotated', '/api/v1/tasks/:id owned']);
  });

  it('lists resolvers without starting GraphQL', async () => {
    const file = build(
      'graphql.mjs',
      `import { ApolloDriver } from '@nestjs/apollo';
      import { GraphQLModule, Query, Resolver } from '@nestjs/graphql';
      @Resolver() class TasksResolver { @Query(() => String) title() {} }
      @Module({
        imports: [OwnershipModule.forRoot(), GraphQLModule.forRoot({ driver: ApolloDriver, autoSchemaFile: 'schema.gql' })],
        providers: [TasksResolver],
      })
      export default class AppModule {}`,
    );
    expect(await routesOf(file)).toEqual(['title unannotated']);
    expect(fs.existsSync(path.join(work, 'app/schema.gql'))).toBe(false);
  });

  it('asks which module is meant, and warns of one without OwnershipModule', async () => {
    const file = build('two.mjs', `${appModule('')} @Module({ providers: [] }) export class WorkerModule {}`);
    expect(await run(['audit', file])).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/AppModule, WorkerModule.*--module/),
    });
    expect(await run(['audit', file, '--module', 'WorkerModule'])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('no routes'),
    });
    expect(await run(['audit', file, '--module', 'AppModule'])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('does not import'),
    });
  });

  it('prints help', async () => {
    expect(await run(['--help'])).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('Usage: nestjs-ownership audit'),
    });
  });

  it.each([
    ['no command', () => [], 'No command'],
    ['no file', () => ['audit'], 'Name the built file'],
    ['an unknown flag', () => ['audit', 'app.js', '--jsno'], "Unknown option '--jsno'"],
    ['a missing file', () => ['audit', 'dist/none.js'], 'There is no file dist/none.js'],
    ['a source file', () => ['audit', build('app.module.ts', '')], 'Build the application'],
    ['a file with no module', () => ['audit', build('main.mjs', '')], 'exports no Nest module'],
    [
      'a file that throws',
      () => ['audit', build('throws.mjs', "throw new Error('PORT is unset');")],
      'PORT is unset',
    ],
    ['a file that exits', () => ['audit', build('exits.mjs', 'process.exit(0);')], 'ended the process'],
    [
      'a rule that cannot be parsed',
      () => [
        'audit',
        build(
          'broken.mjs',
          `@PreAuthorize('(') class Broken extends TasksController {}
        @Module({ controllers: [Broken] }) export class AppModule {}`,
        ),
      ],
      "Broken.health: The class's @PreAuthorize",
    ],
  ])('exits 2 for %s', async (_name, args, message) => {
    expect(await run(args())).toEqual({ code: 2, stdout: '', stderr: expect.stringContaining(message) });
  });
});

describe('the options of forRootAsync', () => {
  const OPENED = ['/tasks/health public', '/tasks/:id owned'];

  it('are read from ConfigService, while a service that needs the database is left alone', async () => {
    const file = build(
      'config.mjs',
      `import { ConfigModule, ConfigService, registerAs } from '@nestjs/config';
      import { TypeOrmModule } from '@nestjs/typeorm';
      import { DataSource } from 'typeorm';
      @Injectable() class Users { constructor(db: DataSource) { throw new Error('Users was made.'); } }
      @Module({ providers: [Users], exports: [Users] }) class UsersModule {}
      const access = registerAs('access', async () => ({ open: [process.env.OPEN_PATH] }));
      ${appModule(`${typeOrm()}, ConfigModule.forRoot({ isGlobal: true, load: [access] }),
        OwnershipModule.forRootAsync({
          imports: [UsersModule],
          inject: [ConfigService, Users, DataSource],
          useFactory: async (config, users, db) => {
            const tasks = db.getRepository(Task);
            return {
              jwt: { secret: config.getOrThrow('SECRET') },
              publicPaths: config.get('access.open'),
              identify: ({ sub }) => users.find(sub, tasks),
            };
          },
        })`)}`,
    );
    expect(await routesOf(file, [], { SECRET: 's', OPEN_PATH: '/tasks/health' })).toEqual(OPENED);
    expect(await run(['audit', file])).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/SECRET.*--skip-options/s),
    });
    expect(await routesOf(file, ['--skip-options'])).toEqual([
      '/tasks/health unannotated',
      '/tasks/:id owned',
    ]);
    expect(connections).toBe(0);
  });

  it('are read from a class, through its own dependencies', async () => {
    const file = build(
      'class.cjs',
      `@Injectable() class Settings { @Inject('PATH') path; onModuleInit() { throw new Error('A hook ran.'); } }
      @Global()
      @Module({ providers: [Settings, { provide: 'PATH', useValue: '/tasks/health' }], exports: [Settings] })
      class SettingsModule {}
      @Injectable() class Options {
        constructor(private settings: Settings) {}
        createOwnershipOptions() { return { publicPaths: [this.settings.path] }; }
      }
      ${appModule('SettingsModule, OwnershipModule.forRootAsync({ useClass: Options })')}`,
    );
    expect(await routesOf(file)).toEqual(OPENED);
  });

  it('follow a flag that a factory provides', async () => {
    const file = build(
      'flag.mjs',
      `@Module({ providers: [{ provide: 'OPEN', useFactory: () => process.env.OPEN === 'yes' }], exports: ['OPEN'] })
      class FlagModule {}
      ${appModule(`OwnershipModule.forRootAsync({
        imports: [FlagModule], inject: ['OPEN'], useFactory: (open) => ({ publicPaths: open ? ['/tasks/health'] : [] }),
      })`)}`,
    );
    expect(await routesOf(file, [], { OPEN: 'yes' })).toEqual(OPENED);
    expect(await routesOf(file, [], { OPEN: 'no' })).toContain('/tasks/health unannotated');
  });

  it.each([
    ['from the database', "await db.query('SELECT path FROM open_paths')"],
    ['for a network connection', 'await new DataSource(options).initialize()'],
  ])('are not guessed when they need an answer %s', async (cause, expression) => {
    const file = build(
      'connects.mjs',
      `import { TypeOrmModule } from '@nestjs/typeorm';
      import { DataSource } from 'typeorm';
      const options = ${typeOrm().replace('TypeOrmModule.forRoot', '')};
      ${appModule(`TypeOrmModule.forRoot(options), OwnershipModule.forRootAsync({
        inject: [DataSource], useFactory: async (db) => ({ publicPaths: ${expression} }),
      })`)}`,
    );
    expect(await run(['audit', file])).toEqual({
      code: 2,
      stdout: '',
      stderr: expect.stringContaining(cause),
    });
    expect(connections).toBe(0);
  });
});

describe('options and configuration that the audit meets late', () => {
  it('makes a provider that only a pointcut touches', async () => {
    const file = build(
      'reflector.mjs',
      `import { Reflector } from '@nestjs/core';
      ${appModule(`OwnershipModule.forRootAsync({
        inject: [Reflector],
        useFactory: (reflector) => ({
          pointcuts: [{ match: (type, name) => reflector.get('path', type.prototype[name]) === 'health', preAuthorize: 'denyAll' }],
        }),
      })`)}`,
    );
    const { code, stdout } = await run(['audit', file, '--json']);
    expect(JSON.parse(stdout).map(({ rules }) => rules[0])).toEqual([
      '@PreAuthorize("denyAll") by pointcut',
      "@RolesAllowed('USER')",
    ]);
    expect(code).toBe(0);
  });

  it("passes over ConfigModule's validation with --skip-options, and else explains it", async () => {
    const file = build(
      'validated.mjs',
      `import { ConfigModule } from '@nestjs/config';
      import { Public } from 'nestjs-ownership';
      Public()(TasksController.prototype, 'health');
      ${appModule(`ConfigModule.forRoot({ validate() { throw new Error('DATABASE_URL is not set'); } }), OwnershipModule.forRoot()`)}`,
    );
    const [skipped, refused] = await Promise.all([
      run(['audit', file, '--skip-options']),
      run(['audit', file]),
    ]);
    expect(skipped).toMatchObject({ code: 0, stdout: expect.stringContaining('2 routes') });
    expect(refused).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/DATABASE_URL is not set\n.*--skip-options\.\n$/),
    });
  });
});

describe('nestjs-ownership audit --policies', () => {
  const ENTITIES = `
    import { TypeOrmModule } from '@nestjs/typeorm';
    import { Owned } from 'nestjs-ownership';
    import { Column, Entity, EntitySchema, JoinTable, ManyToMany, PrimaryColumn } from 'typeorm';
    @Entity() class Tag { @PrimaryColumn('int') id; @Column('datetime') madeAt; }
    @Owned({ owner: 'authorId', tenant: 'company', rules: { read: 'permitAll' } })
    class Base { @PrimaryColumn('int') id; @Column('int') authorId; @Column('text') company; }
    @Entity()
    @Owned({
      rules: { approve: "hasRole('MANAGER')" },
      shared: 'this.company == null',
      afterUpdate: 'this.amount <= 500',
      fields: { amount: { read: 'isOwner()' } },
    })
    class Expense extends Base { @Column('int') amount; @ManyToMany(() => Tag) @JoinTable() tags; }
    const id = { type: 'int', primary: true };
    const Draft = new EntitySchema({ name: 'Draft', columns: { id, ownerId: { type: 'int' } } });
    const Memo = new EntitySchema({ name: 'Memo', columns: { id, userId: { type: 'int' } } });
    Owned({ owner: 'userId' })(Memo);`;
  const ownerOnly = Object.fromEntries(
    ['read', 'create', 'update', 'delete', 'transfer'].map((action) => [action, 'isOwner()']),
  );

  it('prints each policy with what it inherits, and names the entities with none', async () => {
    const { code, stdout } = await run([
      'audit',
      build('policies.mjs', ENTITIES + appModule(typeOrm())),
      '--policies',
    ]);
    expect(stdout.split('\n')).toEqual([
      'Expense',
      '  owner         authorId',
      '  tenant        company',
      '  shared        this.company == null',
      '  read          permitAll',
      '  create        isOwner()',
      '  update        isOwner()',
      '  delete        isOwner()',
      '  transfer      isOwner()',
      "  approve       hasRole('MANAGER')",
      '  afterUpdate   this.amount <= 500',
      '  read amount   isOwner()',
      '  write amount  isOwner()',
      '',
      'No policy: Tag',
      '',
    ]);
    expect([code, connections]).toEqual([0, 0]);
  });

  it('gives JSON, with the schemas and file patterns that TypeOrmModule is given', async () => {
    build(
      'late.entity.cjs',
      `import { Entity, PrimaryColumn } from 'typeorm'; @Entity() export class Late { @PrimaryColumn('int') id; }`,
    );
    const file = build(
      'policies.cjs',
      `${ENTITIES} class Config { createTypeOrmOptions() { return { type: 'mysql', entities: [Draft, __dirname + '/*.entity.cjs'] }; } }
      ${appModule('TypeOrmModule.forRootAsync({ useClass: Config }), TypeOrmModule.forFeature([Memo])')}`,
    );
    const none = { owner: [], tenant: null, rules: {}, fields: {} };
    expect(JSON.parse((await run(['audit', file, '--policies', '--json'])).stdout)).toEqual([
      { ...none, entity: 'Draft', owner: ['ownerId'], rules: ownerOnly },
      {
        entity: 'Expense',
        owner: ['authorId'],
        tenant: 'company',
        rules: { ...ownerOnly, read: 'permitAll', approve: "hasRole('MANAGER')" },
        fields: { amount: { read: 'isOwner()', write: 'isOwner()' } },
        afterUpdate: 'this.amount <= 500',
        shared: 'this.company == null',
      },
      { ...none, entity: 'Late' },
      { ...none, entity: 'Memo', owner: ['userId'], rules: ownerOnly },
      { ...none, entity: 'Tag' },
    ]);
  });

  it("exits with 2 where TypeORM's options cannot be read, unless they are skipped", async () => {
    const file = build(
      'no-options.mjs',
      ENTITIES +
        appModule("TypeOrmModule.forRootAsync({ useFactory() { throw new Error('URL is unset'); } })"),
    );
    expect(await run(['audit', file, '--policies'])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('URL is unset'),
    });
    expect(await run(['audit', file, '--policies', '--skip-options'])).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('No policy: Tag'),
    });
  });
});
