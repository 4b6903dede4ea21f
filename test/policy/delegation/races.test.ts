import { setTimeout as pause } from 'node:timers/promises';
import { someoneWaits } from '../../scope/writes/lock-waits.js';
import { readTables } from '../../scope/writes/tables.js';
import { BOB, describeOn, expectRefusal, outcomeOf } from '../../scope/writes/use-application.js';
import { BOBS, Folder, HOME, PINNED, PLANS, Sheet, useDrive, VISITED, WORK } from './drive.js';

describeOn('postgres', 'mariadb')('a write whose right is inherited', () => {
  const application = useDrive();
  const { scoped, asAlice, tables } = application;

  /** Alice's write starts while another transaction has made `change`, which commits once she waits or is done. */
  async function behind(change, write) {
    const { dataSource } = application;
    const other = dataSource.createQueryRunner();
    await other.startTransaction();
    try {
      await change(other.manager);
      const before = await readTables(dataSource, other);
      const progress = { ended: false };
      const outcome = outcomeOf(() => asAlice(write)).finally(() => (progress.ended = true));
      while (!progress.ended && !(await someoneWaits(dataSource))) await pause(5);
      const waited = !progress.ended;
      await other.commitTransaction();
      return { waited, outcome: await outcome, before, after: await tables() };
    } finally {
      if (other.isTransactionActive) await other.rollbackTransaction();
      await other.release();
    }
  }

  describe.each([
    ['alone', (write) => write(scoped(Sheet).manager)],
    ["in the caller's transaction", (write) => scoped(Sheet).manager.transaction(write)],
  ])('%s', (_, run) => {
    describe.each([
      ['update', (manager) => manager.update(Sheet, PLANS, { size: 1 })],
      ['save', (manager) => manager.save(Folder, { id: PLANS, size: 1 })],
      ['upsert', (manager) => manager.upsert(Sheet, { id: PLANS, size: 1 }, ['id'])],
      ['insert', (manager) => manager.insert(Sheet, { id: 20, folderId: PLANS })],
      ['delete', (manager) => manager.delete(Sheet, PLANS)],
      ['a move', (manager) => manager.update(Sheet, PLANS, { folderId: WORK })],
    ])('%s', (_, write) => {
      it.each([
        ['a move of a folder above', (manager) => manager.update(Folder, WORK, { parentId: BOBS })],
        ['a soft delete of a folder above', (manager) => manager.softDelete(Folder, WORK)],
        ['a change of owner at the top', (manager) => manager.update(Folder, HOME, { ownerId: BOB })],
      ])('waits for %s, and is then refused', async (_, revoke) => {
        const { waited, outcome, before, after } = await behind(revoke, () => run(write));
        expect({ waited, after }).toEqual({ waited: true, after: before });
        expectRefusal(outcome);
      });

      it('lands after a change above that leaves the right as it is', async () => {
        const touch = (manager) => manager.update(Folder, WORK, { size: 2 });
        const { outcome, before, after } = await behind(touch, () => run(write));
        expect(outcome.error).toBeUndefined();
        expect(after).not.toEqual(before);
      });

      it('does not wait for folders that are not above it', async () => {
        const touch = async (manager) => {
          for (const id of [PINNED, VISITED]) await manager.update(Folder, id, { size: 2 });
        };
        const { waited, outcome } = await behind(touch, () => run(write));
        expect({ waited, error: outcome.error }).toEqual({ waited: false, error: undefined });
      });
    });

    it('loses none of many writes to one row at once', async () => {
      const add = () => asAlice(() => run((manager) => manager.increment(Folder, { id: PLANS }, 'size', 1)));
      await Promise.all(Array.from({ length: 8 }, add));
      expect(await application.stored(Folder, PLANS)).toMatchObject({ size: 8 });
    });
  });
});
