import { dialect } from '../../support/database.js';

/** Whether the server shows that a statement in this database waits for a lock. */
export async function someoneWaits(dataSource) {
  if (dialect === 'postgres') {
    const waiting = await dataSource.query(
      'SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND cardinality(pg_blocking_pids(pid)) > 0',
    );
    return waiting.length > 0;
  }
  // The tables in information_schema come from a cache that is not renewed while it is polled.
  const [{ Status }] = await dataSource.query('SHOW ENGINE INNODB STATUS');
  return Status.split('---TRANSACTION')
    .slice(1)
    .some((text) => text.includes('LOCK WAIT') && text.includes(dataSource.driver.database));
}
