import { Owned } from 'nestjs-ownership';
import { Column, Entity, PrimaryColumn, Tree, TreeChildren, TreeParent } from 'typeorm';
import { alice, bob, ids, type Started, startScoped } from '../start.js';

abstract class Branch {
  @PrimaryColumn('int') id;
  @Column('int') ownerId;
}

@Entity()
@Tree('closure-table')
@Owned({ owner: 'ownerId' })
class Folder extends Branch {
  @TreeParent() parent;
  @TreeChildren() children;
}

@Entity()
@Tree('materialized-path')
@Owned({ owner: 'ownerId' })
class Chapter extends Branch {
  @TreeParent() parent;
  @TreeChildren() children;
}

@Entity()
@Tree('nested-set')
@Owned({ owner: 'ownerId' })
class Category extends Branch {
  @TreeParent() parent;
  @TreeChildren() children;
}

const branch = (id, ownerId, parent?) => ({ id, ownerId, ...(parent && { parent: { id: parent } }) });
const firstTree = [branch(1, alice), branch(2, alice, 1), branch(3, alice, 2), branch(4, bob, 1)];
const twoTrees = [...firstTree, branch(5, bob), branch(6, alice, 5)];
// A nested set has one root.
const oneTree = [...firstTree, branch(5, bob, 4)];

let db: Started;

beforeAll(async () => {
  db = await startScoped({
    rows: new Map<any, object[]>([
      [Folder, twoTrees],
      [Chapter, twoTrees],
      [Category, oneTree],
    ]),
    repositories: [Folder, Chapter, Category],
  });
});
beforeEach(() => db.reset());
afterAll(() => db.close());

const outline = ({ id, children }) => [id, ...children.map(outline)];

describe.each([
  ['closure table', Folder],
  ['materialized path', Chapter],
  ['nested set', Category],
])('a %s', (_, entity) => {
  describe.each([
    ['a scoped repository', (work) => db.runAs(alice, () => work(db.repository(entity)))],
    ['@Scoped()', (work) => db.scoped(alice, () => work(db.dataSource.getTreeRepository(entity)))],
  ])('through %s', (_, run) => {
    it("gives the caller's trees, with no branch of a stranger's", async () => {
      expect((await run((tree) => tree.findTrees())).map(outline)).toEqual([[1, [2, [3]]]]);
      expect(ids(await run((tree) => tree.findRoots()))).toEqual([1]);
    });

    it("finds and counts the caller's descendants alone", async () => {
      expect(ids(await run((tree) => tree.findDescendants({ id: 1 })))).toEqual([1, 2, 3]);
      expect(await run((tree) => tree.countDescendants({ id: 1 }))).toBe(3);
      expect(outline(await run((tree) => tree.findDescendantsTree({ id: 1 })))).toEqual([1, [2, [3]]]);
    });

    if (entity !== Category) {
      it("finds and counts the caller's ancestors alone", async () => {
        expect(ids(await run((tree) => tree.findAncestors({ id: 3 })))).toEqual([1, 2, 3]);
        expect(ids(await run((tree) => tree.findAncestors({ id: 6 })))).toEqual([6]);
        expect(await run((tree) => tree.countAncestors({ id: 6 }))).toBe(1);
        expect((await run((tree) => tree.findAncestorsTree({ id: 6 }))).parent).toBeFalsy();
      });
    }

    it("adds a child under the caller's branch, and not under a stranger's", async () => {
      await run((tree) => tree.save(branch(20, alice, 3)));
      expect(ids(await run((tree) => tree.findAncestors({ id: 20 })))).toEqual([1, 2, 3, 20]);
      await db.refuses(() => run((tree) => tree.save(branch(21, alice, 5))));
    });

    it("moves the caller's branch, and not a stranger's", async () => {
      await run((tree) => tree.save(branch(3, alice, 1)));
      expect(ids(await run((tree) => tree.findAncestors({ id: 3 })))).toEqual([1, 3]);
      await db.refuses(() => run((tree) => tree.save(branch(4, bob, 2))));
    });
  });
});
