import { Owned } from 'nestjs-ownership';
import { Column, Entity, PrimaryColumn, VirtualColumn } from 'typeorm';
import { startApplication } from '../../support/application.js';

async function start(options) {
  @Entity()
  @Owned({ owner: 'ownerId', ...options })
  class Payslip {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @Column('int') gross;
    @Column('int') tax;
    @VirtualColumn('int', { query: (alias) => `${alias}.gross - 1` }) net;
  }
  await (await startApplication({ entities: [Payslip] })).close();
}

const own = { read: 'isOwner()' };

it.each([
  [{ fields: { taz: own } }, /fields names 'taz'[^]*Did you mean tax/],
  [{ fields: { id: own } }, /primary key/],
  [{ fields: { tax: {} } }, /needs a read or a write rule/],
  [{ fields: { tax: { update: 'isOwner()' } } }, /only read and write/],
  [{ fields: { tax: { read: 'this.gros > 1' } } }, /fields\.tax\.read rule[^]*gross/],
  [{ fields: { gross: own } }, /net is computed from gross/],
  [{ fields: { tax: { write: 'before.tax == 0' } } }, /only afterUpdate has/],
  [{ rules: { update: 'before.tax == 0' } }, /only afterUpdate has/],
  [{ afterUpdate: 'before.taz == 0' }, /before\.taz[^]*Did you mean tax/],
  [{ afterUpdate: 'this.tax % 2 == 0' }, /afterUpdate rule is judged in SQL/],
  [{ afterUpdate: '' }, /must be an expression/],
])('stops start-up for %j', async (options, message) => {
  await expect(start(options)).rejects.toThrow(message);
});

it('starts once a virtual column has a rule of its own', async () => {
  await expect(
    start({ fields: { gross: own, net: own }, afterUpdate: 'before.tax == 0' }),
  ).resolves.toBeUndefined();
});
