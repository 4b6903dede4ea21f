import assert from 'node:assert/strict';
import { serve, turn, workerSettings } from '../harness/serve.js';
import { type Allows, DECIDERS, Project } from './deciders.js';

const decider = await DECIDERS[workerSettings<{ decider: keyof typeof DECIDERS }>().decider]();

// No administrator, so that a grant takes the whole rule.
const owner = { id: 7, roles: ['USER'] };
const admin = { id: 1, roles: ['ADMIN'] };

decider.runOthers(owner);

const cases = [
  new Project(1, 'own', 7, false),
  new Project(2, 'locked', 7, true),
  new Project(3, 'foreign', 8, false),
];
assert.deepEqual(
  decider.as(owner, (allows) => cases.map(allows)),
  [true, false, false],
);
assert.deepEqual(
  decider.as(admin, (allows) => cases.map(allows)),
  [true, true, true],
);

const projectsOf = (ownerId: number, length: number): Project[] =>
  Array.from({ length }, (_, id) => new Project(id, `Project ${id}`, ownerId, false));

// A denial that throws is slow enough to make a turn of 10,000 too long.
const PROJECTS = { granted: projectsOf(owner.id, 10_000), denied: projectsOf(8, 1_000) };

function countGrants(projects: Project[], allows: Allows): number {
  let grants = 0;
  for (const project of projects) if (allows(project)) grants++;
  return grants;
}

serve({
  async turn(outcome: keyof typeof PROJECTS) {
    const projects = PROJECTS[outcome];
    const pass = (allows: Allows): number => {
      const start = performance.now();
      assert.equal(countGrants(projects, allows), outcome === 'granted' ? projects.length : 0);
      return performance.now() - start;
    };
    return (await turn(() => decider.as(owner, pass))) / projects.length;
  },
});
