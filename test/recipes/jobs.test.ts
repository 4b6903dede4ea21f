import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { Owned, RunAsSystem, Scoped, SecurityContext } from 'nestjs-ownership';
import { Column, Entity, PrimaryGeneratedColumn, Repository } from 'typeorm';
import { useRecipe } from './use-recipe.js';

@Entity()
@Owned({ owner: 'ownerId', tenant: 'companyId' })
class Note {
  @PrimaryGeneratedColumn() id: number;
  @Column() ownerId: string;
  @Column() companyId: string;
  @Column() text: string;
  @Column({ default: false }) trashed: boolean;
}

@Injectable()
@Scoped()
class NotesService {
  constructor(@InjectRepository(Note) private readonly notes: Repository<Note>) {}

  async exportAll() {
    const notes = await this.notes.findBy({ trashed: false });
    return notes.map(({ text }) => text).join('\n');
  }

  @RunAsSystem()
  async emptyTrash() {
    await this.notes.delete({ trashed: true });
  }
}

@Injectable()
class ExportWorker {
  constructor(
    private readonly context: SecurityContext,
    private readonly notes: NotesService,
  ) {}

  process(job: { userId: string; companyId: string }) {
    return this.context.runAs({ id: job.userId, tenantId: job.companyId }, () => this.notes.exportAll());
  }
}

const { get, unscoped } = useRecipe({ entities: [Note], providers: [NotesService, ExportWorker] });

beforeAll(() =>
  unscoped().save(Note, [
    { ownerId: 'alice', companyId: 'acme', text: "alice's" },
    { ownerId: 'bob', companyId: 'acme', text: "bob's" },
    { ownerId: 'alice', companyId: 'acme', text: 'old', trashed: true },
    { ownerId: 'gina', companyId: 'globex', text: 'old', trashed: true },
  ]),
);

it("exports the notes of the job's user alone, also when jobs run side by side or under the system", async () => {
  const exportFor = (userId, companyId = 'acme') => get(ExportWorker).process({ userId, companyId });
  const texts = await Promise.all([exportFor('alice'), exportFor('bob'), exportFor('alice', 'globex')]);
  expect(texts).toEqual(["alice's", "bob's", '']);
  expect(await get(SecurityContext).runAsSystem(() => exportFor('bob'))).toBe("bob's");
});

it('throws for a job that names no caller, or whose user is missing', async () => {
  await expect(async () => get(NotesService).exportAll()).rejects.toThrow('security context');
  await expect(async () => get(ExportWorker).process({ companyId: 'acme' })).rejects.toThrow(/\bid\b/);
});

it("empties every tenant's trash with no caller", async () => {
  await get(NotesService).emptyTrash();
  expect(await unscoped().find(Note)).toMatchObject([{ trashed: false }, { trashed: false }]);
});
