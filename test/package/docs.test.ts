import path from 'node:path';
import { exists, filesIn, read } from './checkout.js';
import { anchorsIn, examplesIn, missingPart, relativeLinksIn } from './markdown.js';
import { changed, patternOf, stepsIn, TUTORIAL } from './tutorial-steps.js';

const pages = [
  'README.md',
  'ARCHITECTURE.md',
  'CONTRIBUTING.md',
  ...filesIn('docs', '.md').map((file) => `docs/${file}`),
];

function problemWith({ code, testedIn }) {
  if (testedIn === undefined) return 'has no <!-- tested: path --> marker';
  if (!exists(testedIn)) return `names ${testedIn}, which does not exist`;
  const missing = missingPart(code, read(testedIn));
  return missing && `has code that is not in ${testedIn}:\n${missing}`;
}

function resolves(page, link) {
  const [file, anchor] = decodeURI(link).split('#');
  const target = file ? path.posix.join(page, '..', file) : page;
  return exists(target) && (!anchor || !target.endsWith('.md') || anchorsIn(read(target)).includes(anchor));
}

it.each(pages.filter((page) => page !== TUTORIAL))('%s shows only TypeScript that a test runs', (page) => {
  const problems = examplesIn(read(page)).flatMap((example) => {
    const problem = problemWith(example);
    return problem ? [`${page}:${example.line} ${problem}`] : [];
  });
  expect(problems).toEqual([]);
});

it.each(pages)('%s links only to files and headings that exist', (page) => {
  expect(relativeLinksIn(read(page)).filter((link) => !resolves(page, link))).toEqual([]);
});

it('has each recipe among the checked pages, in the index, and beside a test of its name', () => {
  const recipes = pages.flatMap((page) => /^docs\/recipes\/(?!README)(.+)\.md$/.exec(page)?.[1] ?? []).sort();
  const tests = filesIn('test/recipes', '.test.ts').map((file) => file.replace('.test.ts', ''));
  expect(recipes).toEqual(tests.sort());
  expect(relativeLinksIn(read('docs/recipes/README.md'))).toEqual(
    expect.arrayContaining(recipes.map((name) => `${name}.md`)),
  );
});

// Running the tutorial needs an installation, so that is left to test/consumers/tutorial.test.ts.
describe('the tutorial', () => {
  it('has only blocks that can be followed, and changes that fit their files', () => {
    const files = {};
    for (const step of stepsIn(read(TUTORIAL))) {
      if (step.kind === 'save') files[step.file] = step.code;
      if (step.kind === 'change') files[step.file] = changed(files[step.file], step.code);
    }
    expect(files['src/note.ts']).toContain('tenant:');
  });

  it('cannot have a block with no file, or a change that fits in no place or in two', () => {
    expect(() => stepsIn('See `a.ts`.\n\nThen:\n\n```ts\none\n```\n')).toThrow('names no file');
    expect(() => stepsIn('```text\none\n```\n')).toThrow('neither');
    expect(() => changed('a\n', '-b\n+c\n')).toThrow('0 places');
    expect(() => changed('a\na\n', '-a\n+c\n')).toThrow('2 places');
  });

  it('promises an answer exactly, but for what it leaves out', () => {
    expect('200 [{"id":1}]').not.toMatch(patternOf('200 []'));
    expect('200 [] and more').not.toMatch(patternOf('200 []'));
    expect('200 [] and more').toMatch(patternOf('200 [] …'));
  });
});

describe('the comparison of an example with its test', () => {
  const test =
    "start([\n  setUp({\n    paths: ['/a/*/b', 'http://c'], // why\n    limit: 1,\n  }),\n]);\nstop();";

  it.each([
    "import { setUp } from 'x';\n\nsetUp({ paths: ['/a/*/b', 'http://c'], limit: 1 });",
    'setUp({\n  // …\n  limit: 1, /* a remark */\n});',
  ])('ignores layout, imports and comments in %j', (example) => {
    expect(missingPart(example, test)).toBeUndefined();
  });

  it.each([
    "setUp({ paths: ['/a/*/b', 'http://d'], limit: 1 });",
    'setUp({ limit: 1 });',
    'stop();\n// …\nstart([',
  ])('notices the difference in %j', (example) => {
    expect(missingPart(example, test)).toBeDefined();
  });

  it('takes a marker only from just before its block', () => {
    const page = '<!-- tested: a.ts -->\n\n```ts\none\n```\n\n```sh\nnpm\n```\n\n```ts\ntwo\n```\n';
    expect(examplesIn(page).map(({ testedIn }) => testedIn)).toEqual(['a.ts', undefined]);
  });
});

it('tells a broken link from a sound one', () => {
  const page =
    '[a](compatibility.md#peers) [b](compatibility.md#nothing) ![c](none.png) [d](https://example.com) `[e](f)`';
  expect(relativeLinksIn(page).map((link) => resolves('docs/page.md', link))).toEqual([true, false, false]);
});
