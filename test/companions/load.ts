import { createRequire } from 'node:module';
import { jest } from '@jest/globals';

const require = createRequire(import.meta.url);

/** What the companion packages require of Nest. */
const nestModules = [
  '@nestjs/common',
  '@nestjs/common/constants',
  '@nestjs/common/enums/route-paramtypes.enum',
  '@nestjs/core',
  '@nestjs/core/errors/exceptions/unknown-dependencies.exception',
  '@nestjs/core/injector/injector',
  '@nestjs/swagger',
];

/** Jest on Node 20 cannot `require` Nest 12, which is an ES module, so it is imported first and handed over. */
export async function loadCommonJs(name: string) {
  for (const specifier of nestModules) {
    const file = require.resolve(specifier);
    const loaded = await import(file);
    jest.doMock(file, () => loaded);
  }
  return require(name);
}
