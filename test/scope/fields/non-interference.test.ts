import { inspect } from 'node:util';
import { randomFrom, seedsToRun } from '../writes/random.js';
import { outcomeOf, useApplication } from '../writes/use-application.js';
import { randomCall } from './random-calls.js';
import { AUDITOR, CLERK, Course, Grade, Student, storeStudents } from './school.js';

const CALLS = 120;

const application = useApplication({ owned: [Student, Grade], open: [Course] });

/** What a caller gets for the calls of `seed`, from rows whose hidden values come from `hiddenSeed`. */
async function answersTo(caller, seed: number, hiddenSeed: number, count = CALLS) {
  await application.reset();
  await storeStudents(application.dataSource.manager, randomFrom(seed), randomFrom(hiddenSeed));
  const random = randomFrom(seed);
  const answers = [];
  for (let step = 0; step < count; step++) {
    const { text, run } = randomCall(random);
    const { value, error } = await outcomeOf(() =>
      application.as(caller, () => run(application.scoped(Student))),
    );
    const answer = error ? `${error.name}: ${error.message} ${error.detail}` : inspect(value, { depth: 9 });
    answers.push({ text, answer, failed: error !== undefined });
  }
  return answers;
}

describe.each(seedsToRun(2))('two databases that differ only in hidden values, seed %i', (seed) => {
  it('give the caller the same answers and the same errors', async () => {
    const first = await answersTo(CLERK, seed, seed + 1000);
    const second = await answersTo(CLERK, seed, seed + 2000);
    for (const [step, answer] of first.entries()) expect(second[step]).toEqual(answer);
    // Two databases that fail every call would agree too.
    expect(first.filter(({ failed }) => failed).length).toBeLessThan(CALLS * 0.3);
  });

  it('are told apart by the same calls from someone who may read those values', async () => {
    const first = await answersTo(AUDITOR, seed, seed + 1000, 20);
    const second = await answersTo(AUDITOR, seed, seed + 2000, 20);
    expect(first.filter(({ answer }, step) => answer !== second[step].answer).length).toBeGreaterThan(5);
  });
});
