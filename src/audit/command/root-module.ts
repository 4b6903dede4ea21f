import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { CommandError, messageOf } from './command-line.js';

const MODULE_KEYS = ['imports', 'controllers', 'providers', 'exports'];

/** The exports of an ES module or of a CommonJS one. */
export async function exportsOf(path: string): Promise<Record<string, unknown>> {
  const loaded = (await import(pathToFileURL(path).href)) as Record<string, unknown>;
  // Node detects only some of a CommonJS module's named exports, but `default` has them all.
  const hasNames = typeof loaded.default === 'object' && !isModule(loaded.default);
  return hasNames ? { ...loaded, ...(loaded.default as object) } : { ...loaded };
}

export function locateFile(file: string): string {
  const isFile = (path: string): boolean => statSync(path, { throwIfNoEntry: false })?.isFile() === true;
  const path = [resolve(file), resolve(`${file}.js`)].find(isFile);
  if (path !== undefined && /\.[cm]?js$/.test(path)) return path;
  const problem = path === undefined ? `There is no file ${file}.` : `${file} is not JavaScript.`;
  throw new CommandError(`${problem} Build the application, and name a file such as dist/app.module.js.`);
}

function metadataOn(type: unknown, key: string): unknown[] | undefined {
  // Nest loads reflect-metadata. If that is not loaded, the file has not used Nest, and so has no module.
  return typeof type === 'function' && 'getMetadata' in Reflect
    ? (Reflect.getMetadata(key, type) as unknown[] | undefined)
    : undefined;
}

function isModule(value: unknown): boolean {
  const isDynamic = typeof (value as { module?: unknown } | null | undefined)?.module === 'function';
  return isDynamic || MODULE_KEYS.some((key) => metadataOn(value, key) !== undefined);
}

function importedBy(modules: readonly unknown[]): Set<unknown> {
  const importsOf = (module: unknown): unknown[] => {
    const dynamic = (module ?? {}) as { module?: unknown; imports?: unknown[] };
    return metadataOn(module, 'imports') ?? [dynamic.module, ...(dynamic.imports ?? [])];
  };
  const imported = new Set(modules.flatMap(importsOf));
  for (const module of imported) importsOf(module).forEach((it) => imported.add(it));
  return imported;
}

/** The named export, or else the one module that no other export imports. */
export async function loadRootModule(path: string, exportName: string | undefined): Promise<unknown> {
  const exported = await exportsOf(path).catch((error: unknown) => {
    throw new CommandError(`${path} could not be loaded: ${messageOf(error)}`);
  });
  const names = Object.keys(exported).filter((name) => name !== 'module.exports' && isModule(exported[name]));
  if (names.length === 0)
    throw new CommandError(`${path} exports no Nest module. Name the root module's file, not main.js.`);
  if (exportName !== undefined) {
    if (names.includes(exportName)) return exported[exportName];
    throw new CommandError(`${path} exports no module '${exportName}'. It has: ${names.join(', ')}.`);
  }
  const modules = [...new Set(names.map((name) => exported[name]))];
  const imported = importedBy(modules);
  const roots = modules.length === 1 ? modules : modules.filter((module) => !imported.has(module));
  if (roots.length === 1) return roots[0];
  throw new CommandError(`${path} exports several modules: ${names.join(', ')}. Choose one with --module.`);
}
