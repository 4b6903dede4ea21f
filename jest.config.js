import { fileURLToPath } from 'node:url';

const swcOptions = {
  swcrc: false,
  jsc: {
    target: 'es2022',
    parser: { syntax: 'typescript', decorators: true },
    transform: { legacyDecorator: true, decoratorMetadata: true, useDefineForClassFields: false },
  },
};

const config = {
  rootDir: fileURLToPath(new URL('.', import.meta.url)),
  testEnvironment: 'node',
  roots: ['<rootDir>/test', '<rootDir>/src'],
  testMatch: ['<rootDir>/test/**/*.test.ts'],
  // These need servers, a browser or the registry, and have scripts of their own.
  testPathIgnorePatterns: ['<rootDir>/test/(servers|browser|consumers)/'],
  extensionsToTreatAsEsm: ['.ts'],
  transform: { '\\.ts$': ['@swc/jest', swcOptions] },
  moduleNameMapper: {
    '^nestjs-ownership$': '<rootDir>/src/index.ts',
    '^nestjs-ownership/(testing|swagger)$': '<rootDir>/src/$1/index.ts',
    '^(\\.{1,2}/.*)\\.js$': ['$1.js', '$1.ts'],
  },
  setupFiles: ['reflect-metadata'],
  testTimeout: 60_000,
  // Jest never frees an ES module, so the files run in workers that are replaced as they grow.
  maxWorkers: 2,
  workerIdleMemoryLimit: '1500MB',
  // Freeing such a heap takes a worker longer than Jest's half second, which Jest would report as a leak.
  workerGracefulExitTimeout: 15_000,
};

export const onlyFolder = (folder) => ({
  ...config,
  testMatch: [`<rootDir>/test/${folder}/**/*.test.ts`],
  testPathIgnorePatterns: [],
  maxWorkers: 1,
});

export default config;
