import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { transform } from '@swc/core';
import { defineConfig } from 'vitest/config';

const inProject = (path) => fileURLToPath(new URL(path, import.meta.url));

/** Nest reads the parameter types that a compiler emits, so the tests are compiled as `nest build -b swc` would. */
const swc = {
  name: 'swc',
  transform: (code, filename) =>
    filename.endsWith('.ts')
      ? transform(code, {
          filename,
          swcrc: false,
          sourceMaps: true,
          jsc: {
            target: 'es2022',
            parser: { syntax: 'typescript', decorators: true },
            transform: { legacyDecorator: true, decoratorMetadata: true, useDefineForClassFields: false },
          },
        })
      : undefined,
};

/** These folders need servers, a browser, a build or the registry, and have scripts of their own. */
const SEPARATE_FOLDERS = ['servers', 'browser', 'cli', 'consumers'];

/**
 * Each of these gets a process of its own: typeorm-transactional changes TypeORM's prototypes, and
 * `autoLoadEntities` takes the entities of every `forFeature` that the process has ever seen.
 */
const ISOLATED_FILES = [
  'test/companions/typeorm-transactional.test.ts',
  'test/module/startup.test.ts',
  'test/scope/entry/injection.test.ts',
  'test/sample/*.test.ts',
];

/** These would do the same on every database. */
const WITHOUT_DATABASE =
  (process.env.TEST_DATABASE ?? 'sqljs') !== 'sqljs' ? ['expression', 'package', 'swagger', 'types'] : [];

const project = (name, test) => ({ extends: true, test: { name, ...test } });

export default defineConfig({
  oxc: false,
  plugins: [swc],
  resolve: {
    alias: [
      { find: /^nestjs-ownership$/, replacement: inProject('src/index.ts') },
      { find: /^nestjs-ownership\/(testing|swagger)$/, replacement: inProject('src/$1/index.ts') },
      // Vite would pick the ES build of graphql, whose classes the build that Apollo loads does not accept.
      { find: /^graphql$/, replacement: createRequire(import.meta.url).resolve('graphql') },
    ],
  },
  test: {
    globals: true,
    setupFiles: ['reflect-metadata'],
    testTimeout: 60_000,
    hookTimeout: 60_000,
    maxWorkers: 2,
    projects: [
      project('shared', {
        include: ['test/**/*.test.ts'],
        exclude: [
          ...[...SEPARATE_FOLDERS, ...WITHOUT_DATABASE].map((folder) => `test/${folder}/**`),
          ...ISOLATED_FILES,
        ],
        // Loading Nest and TypeORM takes longer than most files' tests, so a worker loads them once.
        isolate: false,
      }),
      project('isolated', { include: ISOLATED_FILES }),
      ...SEPARATE_FOLDERS.map((folder) =>
        project(folder, { include: [`test/${folder}/**/*.test.ts`], fileParallelism: false }),
      ),
    ],
  },
});
