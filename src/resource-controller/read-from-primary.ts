import type { FindOptionsWhere, ObjectLiteral } from 'typeorm';
import { dataSourceOf } from '../policy/schema/data-sources.js';
import type { ScopedRepository } from '../scope/entry/scoped-repository.js';

/** Reads a row that has just been written, which a replica may not have yet. */
export async function readFromPrimary<Entity extends ObjectLiteral>(
  repository: ScopedRepository<Entity>,
  where: FindOptionsWhere<Entity>,
): Promise<Entity | null> {
  const dataSource = dataSourceOf(repository.metadata);
  // A transaction that a library has opened is on the primary, and no other connection sees its writes.
  if (!dataSource.driver.isReplicated || dataSource.manager.queryRunner) return repository.findOneBy(where);
  const runner = dataSource.createQueryRunner('master');
  try {
    return await repository.withManager(runner.manager).findOneBy(where);
  } finally {
    await runner.release();
  }
}
