// The package as it is published. It and the benchmark find the same Nest and TypeORM, in the root's node_modules.
export * from '../../dist/esm/index.js';
