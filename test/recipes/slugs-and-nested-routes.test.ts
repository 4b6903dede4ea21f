import { Body, Controller, Delete, Get, Post } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { Owned, Scoped, VerifiedEntity, VerifyOwnership } from 'nestjs-ownership';
import { Column, Entity, ManyToOne, PrimaryGeneratedColumn, Repository } from 'typeorm';
import { useRecipe } from './use-recipe.js';

@Entity()
@Owned({ owner: 'authorId', rules: { read: 'isOwner() or this.published' } })
class Story {
  @PrimaryGeneratedColumn() id: number;
  @Column({ unique: true }) slug: string;
  @Column() authorId: string;
  @Column({ default: false }) published: boolean;
}

@Entity()
@Owned({
  owner: 'authorId',
  rules: {
    read: "hasPermission(this.story, 'read')",
    delete: "isOwner() or hasPermission(this.story, 'update')",
    transfer: 'denyAll',
  },
})
class Comment {
  @PrimaryGeneratedColumn() id: number;
  @Column() authorId: string;
  @Column() text: string;
  @ManyToOne(() => Story, { nullable: false }) story: Story;
}

@Controller('stories/:slug/comments')
@Scoped()
@VerifyOwnership(Story, 'slug', { by: 'slug', action: 'read' })
class CommentsController {
  constructor(@InjectRepository(Comment) private readonly comments: Repository<Comment>) {}

  @Get()
  list(@VerifiedEntity() story: Story) {
    return this.comments.findBy({ story: { id: story.id } });
  }

  @Post()
  add(@VerifiedEntity() story: Story, @Body('text') text: string) {
    return this.comments.save({ story, text });
  }

  @Delete(':id')
  @VerifyOwnership(Comment, 'id', { belongsTo: { 'story.slug': 'slug' } })
  async remove(@VerifiedEntity() comment: Comment) {
    await this.comments.remove(comment);
  }
}

const { call, unscoped } = useRecipe({ entities: [Story, Comment], controllers: [CommentsController] });
const comment = (caller, slug) => call(caller, `POST /stories/${slug}/comments`, { text: 'Fine' });
const remove = (caller, slug, id) => call(caller, `DELETE /stories/${slug}/comments/${id}`);

beforeAll(() =>
  unscoped().save(Story, [
    { slug: 'spring', authorId: 'alice', published: true },
    { slug: 'summer', authorId: 'alice', published: true },
    { slug: 'draft', authorId: 'alice' },
  ]),
);

it('lets those who may read a story read and add its comments', async () => {
  await comment('bob', 'summer').expect(201);
  expect((await call('carol', 'GET /stories/summer/comments').expect(200)).body).toMatchObject([
    { authorId: 'bob' },
  ]);
  await comment('bob', 'draft').expect(403);
  await call('bob', 'GET /stories/draft/comments').expect(403);
  await call('bob', 'GET /stories/winter/comments').expect(404);
});

it("lets a comment's author and the story's delete it, and nobody else", async () => {
  for (const caller of ['bob', 'alice']) {
    const { id } = (await comment('bob', 'spring').expect(201)).body;
    await remove('carol', 'spring', id).expect(403);
    await remove(caller, 'spring', id).expect(200);
  }
});

it('answers 404 for a comment under the slug of another story', async () => {
  const { id } = (await comment('bob', 'spring').expect(201)).body;
  await remove('bob', 'summer', id).expect(404);
  await remove('bob', 'spring', id).expect(200);
});
