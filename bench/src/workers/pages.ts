// Pages under a delegated rule and under a recursive one, and the same pages from SQL written by hand.
import assert from 'node:assert/strict';
import type { ObjectLiteral, SelectQueryBuilder } from 'typeorm';
import { serve, turn, workerSettings } from '../harness/serve.js';
import { type ApplicationSettings, startApplication } from './application.js';
import { Folder, Line, Task, TRACKER } from './tracker.entities.js';

const settings = workerSettings<ApplicationSettings>();
const { dataSource, as } = await startApplication(settings, TRACKER);
const users = settings.rows / 100;

const MY_PROJECTS = 'SELECT "projectId" FROM tracker.project_members_user WHERE "userId" = :user';
const MY_ORDERS = 'SELECT id FROM tracker."order" WHERE "ownerId" = :user';
const MY_FOLDERS = `WITH RECURSIVE mine (id) AS (SELECT id FROM tracker.folder WHERE "ownerId" = :user
  UNION SELECT child.id FROM mine JOIN tracker.folder child ON child."parentId" = mine.id) SELECT id FROM mine`;

/** `= ANY (ARRAY(…))` makes PostgreSQL start from the caller's rows, where `IN` leaves it the choice. */
const SUBJECTS = {
  tasks: {
    target: Task,
    byHand: [`item.projectId IN (${MY_PROJECTS})`, `item.projectId = ANY (ARRAY(${MY_PROJECTS}))`],
  },
  lines: {
    target: Line,
    byHand: [`item.orderId IN (${MY_ORDERS})`, `item.orderId = ANY (ARRAY(${MY_ORDERS}))`],
  },
  folders: { target: Folder, byHand: [`item.id IN (${MY_FOLDERS})`, `item.id = ANY (ARRAY(${MY_FOLDERS}))`] },
};

export interface Page {
  readonly subject: keyof typeof SUBJECTS;
  readonly order: 'id' | 'title';
  /** The one user who reads it. Otherwise the users take turns. */
  readonly user?: number;
  /** Which of the conditions by hand to add. A secured application adds none. */
  readonly way?: 0 | 1;
}

function builderFor({ subject, order, way }: Page, user: number): SelectQueryBuilder<ObjectLiteral> {
  const { target, byHand } = SUBJECTS[subject];
  const builder = dataSource.createQueryBuilder(target, 'item').orderBy(`item.${order}`).take(20);
  return way === undefined ? builder : builder.where(byHand[way], { user });
}

const read = (page: Page, user: number) => as(user, () => builderFor(page, user).getMany());

let calls = 0;

serve({
  /** The ids that three users get, of whom the last has no rows. */
  async ids(page: Page) {
    const pages = await Promise.all([page.user ?? 1, 2, users + 1].map((user) => read(page, user)));
    return pages.map(({ result }) => result.map(({ id }) => id));
  },
  turn: (page: Page) =>
    turn(async () => {
      const { result, milliseconds } = await read(page, page.user ?? (calls++ % users) + 1);
      assert.equal(result.length, 20);
      return milliseconds;
    }),
  async plan(page: Page) {
    const { result } = await as(1, async () => builderFor(page, 1).getQueryAndParameters());
    const explain = `EXPLAIN (ANALYZE, COSTS OFF, TIMING OFF, SUMMARY OFF) ${result[0]}`;
    const lines = await dataSource.query<{ 'QUERY PLAN': string }[]>(explain, result[1]);
    return lines.map((line) => line['QUERY PLAN']).join('\n');
  },
});
