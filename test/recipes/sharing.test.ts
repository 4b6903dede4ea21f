import { Body, Controller, Delete, Get, Param, Put } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { IsBoolean } from 'class-validator';
import { Owned, Scoped, VerifiedEntity, VerifyOwnership } from 'nestjs-ownership';
import {
  Column,
  Entity,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  Repository,
} from 'typeorm';
import { useRecipe } from './use-recipe.js';

@Entity()
@Owned({
  owner: 'ownerId',
  rules: {
    read: 'isOwner() or !this.shares.?[userId == principal.id].empty',
    update: 'isOwner() or !this.shares.?[userId == principal.id and canEdit].empty',
  },
})
class Doc {
  @PrimaryGeneratedColumn() id: number;
  @Column() ownerId: string;
  @Column() text: string;
  @OneToMany(() => Share, 'doc') shares: Share[];
}

@Entity()
@Owned({
  owner: 'doc.ownerId',
  rules: {
    read: 'isOwner() or this.userId == principal.id',
    delete: 'isOwner() or this.userId == principal.id',
  },
})
class Share {
  @PrimaryColumn() userId: string;
  @PrimaryColumn() docId: number;
  @Column() canEdit: boolean;
  @ManyToOne(() => Doc, 'shares', { onDelete: 'CASCADE' }) doc: Doc;
}

class ShareDto {
  @IsBoolean() canEdit: boolean;
}

@Controller('docs')
@Scoped()
class DocsController {
  constructor(
    @InjectRepository(Doc) private readonly docs: Repository<Doc>,
    @InjectRepository(Share) private readonly shares: Repository<Share>,
  ) {}

  @Get()
  list() {
    return this.docs.find({ relations: { shares: true } });
  }

  @Put(':id/shares/:userId')
  @VerifyOwnership(Doc, 'id')
  share(@VerifiedEntity() doc: Doc, @Param('userId') userId: string, @Body() { canEdit }: ShareDto) {
    return this.shares.save({ docId: doc.id, userId, canEdit });
  }

  @Delete(':id/shares/:userId')
  @VerifyOwnership(Share, { docId: 'id', userId: 'userId' })
  async unshare(@VerifiedEntity() share: Share) {
    await this.shares.remove(share);
  }
}

const { call, run, refuses, unscoped } = useRecipe({ entities: [Doc, Share], controllers: [DocsController] });
let id;
const share = (caller, userId, canEdit) => call(caller, `PUT /docs/${id}/shares/${userId}`, { canEdit });
const unshare = (caller, userId) => call(caller, `DELETE /docs/${id}/shares/${userId}`);

/** For each document in the caller's list, the users whose shares the caller sees. */
async function sharesSeenBy(caller) {
  const { body } = await call(caller, 'GET /docs').expect(200);
  return body.map(({ shares }) => shares.map(({ userId }) => userId).sort());
}

beforeEach(async () => {
  await unscoped().deleteAll(Doc);
  ({ id } = await run('alice', (manager) => manager.save(Doc, { text: 'Plan' })));
  await share('alice', 'edith', true).expect(200);
  await share('alice', 'victor', false).expect(200);
});

it('lists a document for its guests, each of whom sees their own share alone', async () => {
  expect(await sharesSeenBy('alice')).toEqual([['edith', 'victor']]);
  expect(await sharesSeenBy('victor')).toEqual([['victor']]);
  expect(await sharesSeenBy('mallory')).toEqual([]);
});

it('lets an editor change the text, but neither take nor delete the document', async () => {
  await run('edith', (manager) => manager.save(Doc, { id, text: 'Better plan' }));
  await refuses('victor', (manager) => manager.save(Doc, { id, text: 'Worse plan' }));
  await refuses('edith', (manager) => manager.save(Doc, { id, ownerId: 'edith' }));
  expect(await run('edith', (manager) => manager.delete(Doc, id))).toMatchObject({ affected: 0 });
});

it('lets the owner alone add or raise a share', async () => {
  await share('edith', 'mallory', false).expect(403);
  await share('edith', 'victor', true).expect(403);
  for (const userId of ['victor', 'mallory'])
    await refuses(userId, (manager) => manager.save(Share, { docId: id, userId, canEdit: true }));
  await share('alice', 'victor', true).expect(200);
});

it('lets the owner and the guest end a share, and nobody else', async () => {
  await unshare('edith', 'victor').expect(403);
  await unshare('victor', 'victor').expect(200);
  await unshare('alice', 'edith').expect(200);
  expect([await sharesSeenBy('victor'), await sharesSeenBy('edith')]).toEqual([[], []]);
});
