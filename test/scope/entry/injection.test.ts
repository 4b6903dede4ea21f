import { Injectable } from '@nestjs/common';
import { getDataSourceToken, getRepositoryToken, TypeOrmModule } from '@nestjs/typeorm';
import {
  getScopedRepositoryToken,
  InjectScopedRepository,
  Owned,
  OwnershipModule,
  ScopedRepository,
  SecurityContext,
} from 'nestjs-ownership';
import { Column, Entity, EntitySchema, PrimaryGeneratedColumn } from 'typeorm';
import { dataSourceToken } from '../../../src/scope/entry/scoped-repository.providers.js';
import { startApplication, startupError } from '../../support/application.js';

function noteEntity(table: string, policy?) {
  @Entity(table)
  class Note {
    @PrimaryGeneratedColumn() id: number;
    @Column('varchar') ownerId: string;
  }
  if (policy) Owned(policy)(Note);
  return Note;
}

function serviceFor(entity, dataSource?) {
  @Injectable()
  class NotesService {
    constructor(@InjectScopedRepository(entity, dataSource) readonly notes: ScopedRepository<any>) {}
  }
  return NotesService;
}

it.each(['default', 'archive'])(
  'finds the data source %s under the token that @nestjs/typeorm gives it',
  (name) => {
    expect(dataSourceToken(name)).toBe(getDataSourceToken(name));
  },
);

it('gives two classes of one name, and two data sources, tokens of their own', () => {
  const [one, other] = [noteEntity('one'), noteEntity('other')];
  expect(getScopedRepositoryToken(one)).toBe(getScopedRepositoryToken(one, 'default'));
  expect(getScopedRepositoryToken(one, 'archive')).toBe(getScopedRepositoryToken(one, { name: 'archive' }));
  expect(
    new Set([
      getScopedRepositoryToken(one),
      getScopedRepositoryToken(other),
      getScopedRepositoryToken(one, 'archive'),
    ]).size,
  ).toBe(3);
  expect(() => InjectScopedRepository(undefined)).toThrow(/cycle/);
});

it('serves named data sources, schemas and seeding factories, and leaves the plain repository unscoped', async () => {
  const Note = noteEntity('note');
  const Memo = new EntitySchema<any>({
    name: 'Memo',
    columns: { id: { type: 'int', primary: true, generated: true }, ownerId: { type: 'varchar' } },
  });
  const [Notes, Archived, Memos] = [
    serviceFor(Note),
    serviceFor(Note, 'archive'),
    serviceFor(Memo, 'archive'),
  ];
  const { app, dataSource, close } = await startApplication({
    entities: [Note],
    imports: [
      TypeOrmModule.forRoot({
        name: 'archive',
        type: 'sqljs',
        autoLoadEntities: true,
        synchronize: true,
      } as never),
      TypeOrmModule.forFeature([Note]),
      OwnershipModule.forFeature([Note]),
      OwnershipModule.forFeature([Note, Memo], 'archive'),
    ],
    providers: [
      Notes,
      Archived,
      Memos,
      {
        provide: 'seed',
        inject: [SecurityContext, getScopedRepositoryToken(Note)],
        useFactory: (context, notes) => context.runAsSystem(() => notes.save({ ownerId: 'bob' })),
      },
    ],
  });
  try {
    const [notes, archived, memos] = [Notes, Archived, Memos].map((service) => app.get(service).notes);
    expect(notes).toBeInstanceOf(ScopedRepository);
    await app.get(SecurityContext).runAs({ id: 'alice' }, async () => {
      await archived.save([{}, {}]);
      await memos.save({});
      expect([await notes.count(), await archived.count(), await memos.count()]).toEqual([0, 2, 1]);
      expect(await app.get(getRepositoryToken(Note)).count()).toBe(1);
      expect(() => archived.withManager(dataSource.manager)).toThrow(/another data source/);
    });
  } finally {
    await close();
  }
});

it('stops start-up for an entity that has no policy, or is not in the data source', async () => {
  @Entity()
  class Plain {
    @PrimaryGeneratedColumn() id: number;
  }
  const { problems } = await startupError({
    entities: [Plain],
    imports: [OwnershipModule.forFeature([Plain, noteEntity('absent')])],
  });
  expect(problems).toEqual([
    { where: 'Plain', message: expect.stringContaining('has no policy') },
    { where: 'Note', message: expect.stringContaining("not an entity of the data source 'default'") },
  ]);
});

it('stops start-up for a rule that SQL cannot express, but only if the repository is injected', async () => {
  const Note = noteEntity('note', { owner: 'ownerId', rules: { update: '@rules.check(this)' } });
  const rules = { provide: 'rules', useValue: { check: () => true } };
  const setup = { entities: [Note], imports: [OwnershipModule.forFeature([Note])] };
  const { problems } = await startupError({ ...setup, providers: [rules, serviceFor(Note)] });
  expect(problems).toEqual([
    { where: 'Note', message: expect.stringContaining('needs the update rule in SQL') },
  ]);

  const { app, close } = await startApplication({ ...setup, providers: [rules] });
  const notes = app.get(getScopedRepositoryToken(Note), { strict: false });
  const update = app.get(SecurityContext).runAs({ id: 'alice' }, () => notes.updateAll({ ownerId: 'alice' }));
  await expect(update.finally(close)).rejects.toThrow('needs the update rule in SQL');
});
