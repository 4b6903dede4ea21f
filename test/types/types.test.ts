import { resolve } from 'node:path';
import ts from 'typescript';

const promises = {
  'rule-types.ts': 'infers rule contexts from the decorated member, and rejects each wrong use',
  'repository-types.ts': 'gives a scoped repository the types of a Repository',
  'policy-types.ts': 'checks the paths and field names of @Owned<Task>, whose entities form a circle',
};
const pathOf = (file) => resolve('test/types', file);

const program = ts.createProgram(Object.keys(promises).map(pathOf), {
  strict: true,
  noEmit: true,
  skipLibCheck: true,
  experimentalDecorators: true,
  target: ts.ScriptTarget.ES2023,
  module: ts.ModuleKind.NodeNext,
  types: ['node'],
  paths: { 'nestjs-ownership': [resolve('src/index.ts')] },
});

it.each(Object.entries(promises))(
  '%s: the compiler %s',
  (file) => {
    const source = program.getSourceFile(pathOf(file));
    const errors = [
      ...program.getSyntacticDiagnostics(source),
      ...program.getSemanticDiagnostics(source),
    ].map(
      ({ start, messageText }) =>
        `line ${source.getLineAndCharacterOfPosition(start).line + 1}: ${ts.flattenDiagnosticMessageText(messageText, '\n')}`,
    );
    expect(errors).toEqual([]);
  },
  180_000,
);
