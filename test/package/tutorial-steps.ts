import { blocksIn } from './markdown.js';

/** The page whose blocks are not copies of a test's code: test/consumers/tutorial.test.ts follows the page itself. */
export const TUTORIAL = 'docs/tutorial.md';

export type Step = { line: number } & (
  | { kind: 'save' | 'change'; file: string; code: string }
  | { kind: 'run'; command: string; answer?: string }
  | { kind: 'start'; command: string }
);

/** The file that the paragraph before a block names last, as in "Save this as `src/main.ts`:". */
function fileNamedIn(before: string, line: number) {
  const paragraph = before.trimEnd().split('\n\n').at(-1);
  const file = [...paragraph.matchAll(/`([\w/.-]+\.(?:ts|json))`/g)].at(-1)?.[1];
  if (!file) throw new Error(`The paragraph before the block at line ${line} names no file.`);
  return file;
}

/** What a reader of the page does, in order. No block is skipped: one that is not understood throws. */
export const stepsIn = (page: string): Step[] =>
  blocksIn(page).flatMap(({ language, code, before, line }): Step[] => {
    switch (language) {
      case 'ts':
      case 'json':
        return [{ kind: 'save', line, code, file: fileNamedIn(before, line) }];
      case 'diff':
        return [{ kind: 'change', line, code, file: fileNamedIn(before, line) }];
      case 'sh':
        return [{ kind: code.trim() === 'npm start' ? 'start' : 'run', line, command: code }];
      case 'console':
        return code
          .split(/^\$ /m)
          .slice(1)
          .map((exchange) => {
            const [command, ...answer] = exchange.trim().split('\n');
            return { kind: 'run', line, command, answer: answer.join('\n') };
          });
      default:
        throw new Error(`The block at line ${line} is neither a file, a change nor a command.`);
    }
  });

/** Applies a diff as a reader would: it has no line numbers, so each part must fit in exactly one place. */
export function changed(text: string, diff: string) {
  for (const part of diff.split(/^@@\n/m)) {
    const without = (sign) =>
      part
        .split(/(?<=\n)/)
        .filter((line) => !line.startsWith(sign))
        .map((line) => line.slice(1))
        .join('');
    const around = text.split(without('+'));
    if (around.length !== 2) throw new Error(`This fits in ${around.length - 1} places:\n${part}`);
    text = around.join(without('-'));
  }
  return text;
}

/** Matches exactly the answer that the page promises, in which `…` stands for anything. */
export const patternOf = (answer: string) =>
  new RegExp(
    `^${answer
      .split(/\s*…\s*/)
      .map((part) => part.replace(/[.*+?^${}()|[\]\\]/g, '\\$&'))
      .join('[^]*?')}$`,
  );
