import path from 'node:path';
import ts from 'typescript';

/** A folder may import those on earlier lines. */
const layers = [
  ['support'],
  ['expression', 'authentication'],
  ['policy', 'method-security'],
  ['scope', 'guard'],
  ['resource-controller'],
  ['module'],
  ['audit', 'swagger', 'testing'],
  ['index.ts'],
];

/** Within the last layer, the test kit and the OpenAPI description build on the audit. */
const alsoAllowed = { swagger: ['audit'], testing: ['audit'] };

/** A subfolder may import those before it. Types, and the files beside the subfolders, are open to all of them. */
const stages = {
  expression: ['parse', 'values', 'evaluate', 'compile'],
  authentication: ['options', 'passport', 'refusals', 'identity', 'context', 'keys', 'tokens'],
  policy: ['schema', 'conditions', 'declaration', 'lookup', 'rule', 'entity', 'asking'],
  'policy/rule': ['sql'],
  'method-security': ['reflection', 'values', 'rules', 'steps', 'results', 'calls', 'decorators'],
  scope: ['typeorm', 'sql', 'fields', 'writes', 'reads', 'entry'],
  'scope/writes': ['rows', 'rules', 'judge', 'entities', 'statements'],
  guard: ['transports', 'handlers', 'callers', 'verify-ownership', 'attach', 'decorators'],
  module: ['options', 'discovery', 'startup'],
  audit: ['routes', 'policies', 'command'],
  testing: ['probe'],
};

const forbiddenPackages = {
  support: /^(@nestjs\/|typeorm)/,
  expression: /^(@nestjs\/|typeorm)/,
  authentication: /typeorm/,
  'method-security': /typeorm/,
};

const folderOf = (file) => file.split('/')[0];
const layerOf = (file) => layers.findIndex((folders) => folders.includes(folderOf(file)));
export const packageOf = (specifier) => /^(@[^/]+\/)?[^/]+/.exec(specifier)[0];

/** What a file imports. `kind` is 'static', 'lazy' or 'type'; `target` is set for a relative import. */
export function importsOf(file, text) {
  const found = [];
  const add = ({ text: specifier }, kind) => {
    const target =
      specifier?.startsWith('.') && path.posix.join(file, '..', specifier).replace(/\.js$/, '.ts');
    if (specifier) found.push({ specifier, kind, target });
  };
  const visit = (node) => {
    if ((ts.isImportDeclaration(node) || ts.isExportDeclaration(node)) && node.moduleSpecifier) {
      add(node.moduleSpecifier as any, ((node as any).importClause ?? node).isTypeOnly ? 'type' : 'static');
    } else if (ts.isImportTypeNode(node)) {
      add((node.argument as any).literal, 'type');
    } else if (ts.isCallExpression(node) && node.expression.kind === ts.SyntaxKind.ImportKeyword) {
      if (ts.isStringLiteralLike(node.arguments[0])) add(node.arguments[0], 'lazy');
    }
    ts.forEachChild(node, visit);
  };
  visit(ts.createSourceFile(file, text, ts.ScriptTarget.Latest));
  return found;
}

/** Each folder below src that holds the file in a subfolder, with that subfolder and its place in the order. */
function stagesOf(file) {
  const names = file.split('/').slice(0, -1);
  return names.slice(1).map((name, depth) => {
    const parent = names.slice(0, depth + 1).join('/');
    return { parent, name, place: stages[parent]?.indexOf(name) ?? -1 };
  });
}

function problemWith(file, { specifier, kind, target }, manifest) {
  const folder = folderOf(file);
  if (target) {
    const later = stagesOf(file).find(({ parent, place }) =>
      stagesOf(target).some((other) => other.parent === parent && other.place > place),
    );
    if (later && kind !== 'type') return `comes after ${later.parent}/${later.name}`;
    const allowed = folderOf(target) === folder || alsoAllowed[folder]?.includes(folderOf(target));
    return allowed || layerOf(target) < layerOf(file) ? undefined : `is not below ${folder}`;
  }
  if (specifier.startsWith('node:')) return undefined;
  if (forbiddenPackages[folder]?.test(specifier)) return `${folder} must do without`;
  const name = packageOf(specifier);
  if (!(name in manifest.dependencies || name in manifest.peerDependencies))
    return 'is neither a dependency nor a peer';
  if (kind === 'static' && manifest.peerDependenciesMeta[name]?.optional) return 'is an optional peer';
}

/** Imports of types vanish in the build, so they make no cycle between files. */
function cyclesIn(graph) {
  const cycles = [];
  const done = new Set();
  const visit = (file, trail) => {
    if (trail.includes(file))
      cycles.push(`cycle: ${[...trail.slice(trail.indexOf(file)), file].join(' > ')}`);
    if (done.has(file)) return;
    done.add(file);
    for (const { kind, target } of graph.get(file) ?? [])
      if (target && kind !== 'type') visit(target, [...trail, file]);
  };
  for (const file of graph.keys()) visit(file, []);
  return cycles;
}

/** `sources` maps each path below src to its text. */
export function importProblems(sources: Record<string, string>, manifest) {
  const graph = new Map(Object.entries(sources).map(([file, text]) => [file, importsOf(file, text)]));
  const problems = [];
  for (const [file, imports] of graph) {
    if (layerOf(file) < 0 || stagesOf(file).some(({ place }) => place < 0))
      problems.push(`${file} is in no layer`);
    for (const one of imports) {
      const problem = problemWith(file, one, manifest);
      if (problem) problems.push(`${file} imports ${one.specifier}, which ${problem}`);
    }
  }
  return [...problems, ...cyclesIn(graph)];
}
