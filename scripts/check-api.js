// Compares each entry point's surface with its report in api/. With --update, writes the reports anew.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';
import { manifest, root, run } from './project.js';

const isUpdate = process.argv.includes('--update');
const compilerOptions = { module: 'NodeNext', target: 'ES2022', types: ['node'], skipLibCheck: true };
const quiet = { default: { logLevel: 'none' } };

function matchesReport(name, types, reportTempFolder) {
  const entry = path.join(root, types);
  const config = ExtractorConfig.prepare({
    packageJsonFullPath: path.join(root, 'package.json'),
    configObjectFullPath: undefined,
    configObject: {
      projectFolder: root,
      mainEntryPointFilePath: entry,
      newlineKind: 'lf',
      compiler: {
        overrideTsconfig: { files: [entry], compilerOptions },
      },
      apiReport: {
        enabled: true,
        reportFileName: name === '.' ? 'index' : path.basename(name),
        reportFolder: path.join(root, 'api'),
        reportTempFolder,
      },
      messages: { extractorMessageReporting: quiet, tsdocMessageReporting: quiet },
    },
  });
  return Extractor.invoke(config, { localBuild: isUpdate, printApiReportDiff: !isUpdate }).succeeded;
}

run('npm', ['run', '--silent', 'build']);
const folder = mkdtempSync(path.join(tmpdir(), 'ownership-api-'));
try {
  const changed = Object.entries(manifest.exports)
    .filter(([name, entry]) => entry.import && !matchesReport(name, entry.import.types, folder))
    .map(([name]) => name);
  if (changed.length > 0) {
    console.error(
      `The API of ${changed.join(', ')} changed. If that is meant: npm run check:api -- --update`,
    );
    process.exitCode = 1;
  }
} finally {
  rmSync(folder, { recursive: true, force: true });
}
