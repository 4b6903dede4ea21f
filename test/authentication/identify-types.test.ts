import { fileURLToPath } from 'node:url';
import ts from 'typescript';

it('types identify and token extractors with or without an annotation, and refuses a wrong one', () => {
  const file = fileURLToPath(new URL('identify.types.ts', import.meta.url));
  const options = {
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    types: ['node'],
    module: ts.ModuleKind.NodeNext,
  };
  const program = ts.createProgram([file], options);
  const errors = ts.getPreEmitDiagnostics(program, program.getSourceFile(file));
  expect(errors.map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, '\n'))).toEqual([]);
});
