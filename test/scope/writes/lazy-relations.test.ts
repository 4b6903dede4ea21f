// A lazy relation is set with a promise, and gets its value only after `save` has been called.
import { Owned } from 'nestjs-ownership';
import { Column, Entity, ManyToOne, OneToMany, PrimaryColumn, PrimaryGeneratedColumn } from 'typeorm';
import { ALICE, BOB, outcomeOf, useApplication } from './use-application.js';

@Entity()
@Owned({ owner: 'ownerId' })
class Folder {
  @PrimaryGeneratedColumn() id: number;
  @Column('int') ownerId;
  @Column('varchar', { unique: true }) name;
  @ManyToOne(() => Folder, (it) => it.children, { lazy: true, cascade: ['insert', 'update'] }) parent;
  @OneToMany(() => Folder, (it) => it.parent, { lazy: true, cascade: true }) children;
}

@Entity()
class Person {
  @PrimaryColumn('int') id;
}

@Entity()
@Owned({ owner: 'author' })
class Post {
  @PrimaryGeneratedColumn() id: number;
  @Column('varchar', { unique: true }) title;
  @ManyToOne(() => Person, { lazy: true }) author;
}

const application = useApplication({
  owned: [Folder, Post],
  open: [Person],
  async seed(manager) {
    await manager.insert(Person, [{ id: ALICE }, { id: BOB }]);
    await manager.insert(Post, { title: 'taken' });
    const [{ id }] = await manager.save(Folder, [
      { ownerId: ALICE, name: 'first' },
      { ownerId: ALICE, name: 'second' },
    ]);
    await manager.insert(Folder, { ownerId: BOB, name: 'hidden', parent: { id } });
  },
});
const { scoped, plain, asAlice, expectRefused } = application;
const named = (name) => plain(Folder).findOneByOrFail({ name });
const parentOf = async (name) => (await (await named(name)).parent)?.name;

/** A promise that resolves when the database is next asked for something, which is after `save` has begun. */
function duringNextQuery(value) {
  const { subscribers } = application.dataSource;
  return new Promise((resolve) => {
    const subscriber = { beforeQuery: () => resolve(value) };
    subscribers.push(subscriber);
    onTestFinished(() => void subscribers.splice(subscribers.indexOf(subscriber), 1));
  });
}

describe.each([
  ['is resolved', (value) => Promise.resolve(value)],
  ['resolves during the save', duringNextQuery],
])('a promise that %s', (_, promised) => {
  async function saveWith(name, relation, value) {
    const folder = await scoped(Folder).findOneByOrFail({ name });
    folder[relation] = promised(value);
    return scoped(Folder).save(folder);
  }

  it('links a stored row, and makes no copy of it', async () => {
    const [first, hidden] = [await named('first'), await named('hidden')];
    await asAlice(() => saveWith('second', 'parent', first));
    expect([await parentOf('second'), await plain(Folder).count()]).toEqual(['first', 3]);
    await expectRefused(() => saveWith('second', 'parent', hidden));
  });

  it('gives a new row its owner', async () => {
    await asAlice(() => saveWith('second', 'children', [{ name: 'new' }]));
    expect([(await named('new')).ownerId, await parentOf('new')]).toEqual([ALICE, 'second']);
    await expectRefused(() => saveWith('second', 'children', [{ name: 'gift', ownerId: BOB }]));
  });

  it('keeps its value through a save that fails', async () => {
    const [first, second] = [await named('first'), await named('second')];
    Object.assign(second, { name: 'hidden', parent: promised(first) });
    const save = () => outcomeOf(() => asAlice(() => scoped(Folder).save(second)));
    expect((await save()).error).toMatchObject({ name: 'QueryFailedError' });
    second.name = 'free';
    await save();
    expect(await parentOf('free')).toBe('first');
  });

  it('does not keep the owner that a failed save has filled in', async () => {
    const post = Object.assign(new Post(), { title: 'taken', author: promised(null) });
    await expect(asAlice(() => scoped(Post).save(post))).rejects.toMatchObject({ name: 'QueryFailedError' });
    expect(await post.author).toBe(null);
  });

  it.each(['hidden', 'wrong'])('does not tell whether %s is the name of a hidden row', async (name) => {
    const { id } = await named('hidden');
    await expectRefused(() => saveWith('first', 'children', [{ id, name }]));
  });
});

it('judges the row that the object names when TypeORM reads it', async () => {
  const [{ id }, hidden] = [await named('second'), await named('hidden')];
  await expectRefused(() => {
    const folder = { id, name: 'taken over' };
    void duringNextQuery(hidden.id).then((other) => Object.assign(folder, { id: other }));
    return scoped(Folder).save(folder);
  });
});
