import { filesIn, manifest, read } from './checkout.js';
import { importProblems } from './import-rules.js';

it('has imports that run one way, with no cycle and no undeclared package', () => {
  const sources = Object.fromEntries(filesIn('src', '.ts').map((file) => [file, read(`src/${file}`)]));
  expect(importProblems(sources, manifest)).toEqual([]);
});

it.each([
  ['is not below policy', { 'policy/a.ts': "import type { B } from '../guard/b.js';" }],
  ['is not below guard', { 'guard/a.ts': "export * from '../scope/b.js';" }],
  ['must do without', { 'expression/a.ts': "import { Inject } from '@nestjs/common';" }],
  ['must do without', { 'method-security/a.ts': "type A = import('typeorm').DataSource;" }],
  ['is an optional peer', { 'module/a.ts': "import { TypeOrmModule } from '@nestjs/typeorm';" }],
  ['neither a dependency nor a peer', { 'module/a.ts': "void import('express');" }],
  ['is in no layer', { 'misc/a.ts': '' }],
  ['is in no layer', { 'guard/misc/a.ts': '' }],
  ['comes after expression/parse', { 'expression/parse/a.ts': "import '../compile/b.js';" }],
  ['comes after scope/writes/rows', { 'scope/writes/rows/a.ts': "import '../judge/b.js';" }],
  ['cycle', { 'guard/a.ts': "import './b.js';", 'guard/b.ts': "import './a.js';" }],
])('notices a planted fault: %s', (message, sources) => {
  expect(importProblems(sources, manifest)).toEqual([expect.stringContaining(message)]);
});
