// Builds dist/esm and dist/cjs. It does not check types: `npm run typecheck` does.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { build, VERSION } from 'rolldown';
import ts from 'typescript';
import { manifest, root } from './project.js';

const dist = path.join(root, 'dist');
const stampFile = '.sources';

const LIBRARY = ['index', 'testing/index', 'swagger/index'];
const ENTRY_POINTS = { esm: [...LIBRARY, 'audit/cli'], cjs: LIBRARY };

function stopOn(diagnostics) {
  if (diagnostics.length === 0) return;
  const host = { getCanonicalFileName: String, getCurrentDirectory: () => root, getNewLine: () => '\n' };
  console.error(ts.formatDiagnostics(diagnostics, host));
  process.exit(1);
}

function readConfig() {
  const host = { ...ts.sys, onUnRecoverableConfigFileDiagnostic: (diagnostic) => stopOn([diagnostic]) };
  const config = ts.getParsedCommandLineOfConfigFile(path.join(root, 'tsconfig.build.json'), {}, host);
  stopOn(config.errors);
  return config;
}

function fingerprint({ fileNames, options }) {
  const hash = createHash('sha256').update(JSON.stringify([ts.version, VERSION, options, manifest.bin]));
  hash.update(fs.readFileSync(new URL(import.meta.url)));
  for (const file of fileNames) hash.update(file).update(fs.readFileSync(file));
  return hash.digest('hex');
}

/** The JavaScript and the declarations of every source file, by their paths in dist/esm. */
function compile({ fileNames, options }) {
  const files = new Map();
  const program = ts.createProgram(fileNames, options);
  stopOn(program.getSyntacticDiagnostics());
  stopOn(program.emit(undefined, (file, text) => files.set(path.resolve(file), text)).diagnostics);
  return files;
}

/** Node takes four times as long to load the package file by file, so each build is joined into a few files. */
async function bundle(compiled, outDir, format) {
  const { output } = await build({
    input: Object.fromEntries(ENTRY_POINTS[format].map((name) => [name, path.join(outDir, `${name}.js`)])),
    platform: 'node',
    treeshake: false,
    external: (id) => !id.startsWith('.') && !path.isAbsolute(id),
    plugins: [
      {
        name: 'compiled',
        resolveId: (id, importer = '') => path.resolve(path.dirname(importer), id),
        load: (id) => compiled.get(id),
      },
    ],
    write: false,
    // CommonJS Jest cannot run import(), and Nest prints the names of classes.
    output: { format, dynamicImportInCjs: false, keepNames: true, chunkFileNames: 'chunks/[hash].js' },
  });
  return output.map(({ fileName, code }) => [`${format}/${fileName}`, code]);
}

/** Every file of both builds, by its path below dist. */
async function buildBoth(config) {
  const { outDir } = config.options;
  const compiled = compile(config);
  const files = new Map([['cjs/package.json', '{ "type": "commonjs" }\n']]);
  for (const format of ['esm', 'cjs']) {
    for (const [name, code] of await bundle(compiled, outDir, format)) files.set(name, code);
    for (const [file, text] of compiled)
      if (file.endsWith('.d.ts')) files.set(`${format}/${path.relative(outDir, file)}`, text);
  }
  return files;
}

/** Writes beside dist and then swaps, so that a process that reads dist never sees half a build. */
function replaceDist(files) {
  const work = fs.mkdtempSync(path.join(root, '.dist-'));
  try {
    for (const [name, text] of files) {
      const file = path.join(work, 'new', name);
      fs.mkdirSync(path.dirname(file), { recursive: true });
      fs.writeFileSync(file, text, { mode: text.startsWith('#!') ? 0o755 : 0o644 });
    }
    if (fs.existsSync(dist)) fs.renameSync(dist, path.join(work, 'old'));
    fs.renameSync(path.join(work, 'new'), dist);
  } finally {
    fs.rmSync(work, { recursive: true, force: true });
  }
}

const config = readConfig();
const sources = fingerprint(config);
if (ts.sys.readFile(path.join(dist, stampFile)) !== sources) {
  replaceDist((await buildBoth(config)).set(stampFile, sources));
}
