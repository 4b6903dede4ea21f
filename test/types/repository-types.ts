import type { ScopedRepository } from 'nestjs-ownership';
import type { EntityManager, InsertResult, Repository, UpdateResult } from 'typeorm';

interface Task {
  id: number;
  title: string;
}

export async function uses(tasks: ScopedRepository<Task>, manager: EntityManager): Promise<unknown[]> {
  const page: [Task[], number] = await tasks.findAndCount({ where: { title: 'a' }, take: 20 });
  const saved: Task = await tasks.save({ title: 'a' });
  const several: Task[] = await tasks.withManager(manager).save([{ title: 'a' }]);
  const inserted: InsertResult = await tasks.upsert({ id: 1 }, ['id']);
  const moved: UpdateResult = await tasks.transfer(1, 'bob');
  const built: Task[] = await tasks.createQueryBuilder('task').getMany();
  // @ts-expect-error: there is no such column
  await tasks.findBy({ titel: 'a' });
  const plain: Repository<Task> = tasks;
  return [page, saved, several, inserted, moved, built, plain, await tasks.findRoots()];
}
