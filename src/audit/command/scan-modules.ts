// This file runs only Nest's scan of the modules, which makes no instance. Nest's preview mode would also start
// GraphQLModule, which calls its options factory and writes the schema file. test/cli/audit.test.ts pins the scan.
import { createRequire } from 'node:module';
import type { Type } from '@nestjs/common';
import type * as Core from '@nestjs/core';
import type { AuditedApplication } from '../routes/audited-application.js';
import { type AuditCommand, CommandError } from './command-line.js';
import { exportsOf } from './root-module.js';

type Nest = typeof Core &
  Pick<typeof import('@nestjs/common'), 'VersioningType'> &
  typeof import('@nestjs/core/scanner.js') &
  typeof import('@nestjs/core/middleware/utils.js') &
  typeof import('@nestjs/core/router/route-path-factory.js');

const NEST_FILES = [
  '@nestjs/common',
  '@nestjs/core',
  '@nestjs/core/scanner.js',
  '@nestjs/core/middleware/utils.js',
  '@nestjs/core/router/route-path-factory.js',
];

/** Loads the copy of Nest that the application's file would load, since tokens and symbols differ between copies. */
async function nestOf(path: string): Promise<Nest> {
  const nest = {};
  for (const name of NEST_FILES) {
    let file: string;
    try {
      file = createRequire(path).resolve(name);
    } catch {
      throw new CommandError(`${name} cannot be found from ${path}. Install the application's dependencies.`);
    }
    Object.assign(nest, await exportsOf(file));
  }
  return nest as Nest;
}

/** Constructs each `RouterModule`, since it sets the modules' path prefixes in its constructor. */
function applyRouterModules(nest: Nest, modules: Core.ModulesContainer): void {
  for (const { metatype, providers } of modules.values()) {
    for (const { token, instance } of metatype === nest.RouterModule ? providers.values() : []) {
      if (typeof token === 'symbol' && Array.isArray(instance))
        new nest.RouterModule(modules, instance as Core.Routes);
    }
  }
}

export async function scanModules(
  path: string,
  root: unknown,
  { prefix, prefixExclusions, uriVersioning, defaultVersions }: AuditCommand,
): Promise<Omit<AuditedApplication, 'options'>> {
  const nest = await nestOf(path);
  const config = new nest.ApplicationConfig();
  config.setGlobalPrefix(prefix ?? '');
  config.setGlobalPrefixOptions({ exclude: nest.mapToExcludeRoute(prefixExclusions) });
  if (uriVersioning)
    config.enableVersioning({ type: nest.VersioningType.URI, defaultVersion: defaultVersions });

  const container = new nest.NestContainer(config);
  const inspector = new nest.GraphInspector(container);
  await new nest.DependenciesScanner(container, new nest.MetadataScanner(), inspector, config).scan(
    root as Type,
  );
  const modules = container.getModules();
  applyRouterModules(nest, modules);
  return { modules, config, paths: new nest.RoutePathFactory(config) };
}
