import { Owned } from 'nestjs-ownership';
import { Column, Entity, ManyToOne, PrimaryColumn } from 'typeorm';
import { openRepositories } from '../open-repositories.js';

@Entity()
@Owned({
  owner: 'ownerId',
  rules: {
    read: "!this.archived and (hasPermission(this, 'manage') or @plans.allows(principal.id))",
    manage: "isOwner() or hasPermission(this.parent, 'read') or hasRole('ADMIN')",
    update: "hasPermission(this, 'read')",
  },
})
class Folder {
  @PrimaryColumn() id: number;
  @Column() ownerId: string;
  @Column({ default: false }) archived: boolean;
  @ManyToOne(() => Folder) parent;
}

it('waits for a provider that only the check of one row asks, where two rules recurse through each other', async () => {
  const db = await openRepositories([Folder], { providers: { plans: { allows: async () => false } } });
  onTestFinished(() => db.close());
  await db.save(Folder, [{ id: 1, ownerId: 'alice' }]);
  const answers = (caller) =>
    db.as(caller, async () => [
      (await db.repository(Folder).findOneBy({ id: 1 })) !== null,
      await db.authorizer.can('read', Folder, 1),
      (await db.repository(Folder).update(1, { archived: false })).affected === 1,
    ]);
  expect(await answers({ id: 'root', roles: ['ADMIN'] })).toEqual([true, true, true]);
  expect(await answers({ id: 'bob' })).toEqual([false, false, false]);
});
