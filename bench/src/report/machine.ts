import fs from 'node:fs';
import os from 'node:os';
import type { Database } from '../harness/database.js';

function versionOf(name: string, installedIn: 'root' | 'bench'): string {
  const file = new URL(
    `${installedIn === 'root' ? '../' : ''}../../node_modules/${name}/package.json`,
    import.meta.url,
  );
  return JSON.parse(fs.readFileSync(file, 'utf8')).version;
}

export async function describeMachine(database: Database): Promise<string> {
  const hardware = `${os.availableParallelism()} cores of ${os.cpus()[0].model.trim()}, ${os.type()} on ${os.arch()}`;
  const software = [
    `Node ${process.versions.node}`,
    await database.describe(),
    `Nest ${versionOf('@nestjs/core', 'root')}`,
    `TypeORM ${versionOf('typeorm', 'root')}`,
    `CASL ${versionOf('@casl/ability', 'bench')}`,
  ];
  return `Measured on ${hardware}, with ${software.join(', ')}.`;
}
