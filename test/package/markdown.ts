const ANYTHING = /^\s*\/\/ (?:…|\.\.\.)\s*$/m;
const IMPORT = /^import\b[^;]*?['"];?[ \t]*$/gm;
const FENCE = /^([ \t]*)(`{3,})(\w*)[^\n]*\n([\s\S]*?)^\1\2[ \t]*$/gm;
const STRING_OR_COMMENT =
  /('(?:\\.|[^'\\\n])*'|"(?:\\.|[^"\\\n])*"|`(?:\\.|[^`\\])*`)|\/\/.*|\/\*[\s\S]*?\*\//g;

/** Code without what Prettier adds or drops as the depth changes, and without imports and comments. */
const essenceOf = (code) =>
  code
    .replace(IMPORT, '')
    .replace(STRING_OR_COMMENT, (_whole, string) => string ?? '')
    .replace(/\s+/g, '')
    .replace(/[,;](?=[)\]}>])/g, '')
    // A statement in a page is often an argument or an element in its test.
    .replace(/[,;]$/, '');

/** The first part of an example that the test lacks, if any. Parts must come in order. */
export function missingPart(example, test) {
  const text = essenceOf(test);
  let from = 0;
  for (const part of example.split(ANYTHING)) {
    const essence = essenceOf(part);
    const at = text.indexOf(essence, from);
    if (at < 0) return part.trim();
    from = at + essence.length;
  }
}

/** Each block of code, with its line and the text of the page before it. */
export const blocksIn = (page) =>
  [...page.matchAll(FENCE)].map(({ index, 3: language, 4: code }) => {
    const before = page.slice(0, index);
    return { language, code, before, line: before.split('\n').length };
  });

/** Each TypeScript block, with its line and the file that the marker before it names. */
export const examplesIn = (page) =>
  blocksIn(page)
    .filter(({ language }) => ['ts', 'typescript'].includes(language))
    .map(({ code, line, before }) => ({
      code,
      line,
      testedIn: /<!-- tested: (\S+) -->\s*$/.exec(before)?.[1],
    }));

export function relativeLinksIn(page) {
  const prose = page.replace(FENCE, '').replace(/`[^`\n]*`/g, '');
  return [...prose.matchAll(/\]\(([^)\s]+)[^)]*\)|^\[[^\]]+\]: (\S+)|(?:src|href)="([^"]+)"/gm)]
    .map(([, inline, reference, html]) => inline ?? reference ?? html)
    .filter((link) => !/^[a-z]+:/i.test(link));
}

/** The anchors that GitHub gives a page's headings. */
export const anchorsIn = (page) =>
  [...page.replace(FENCE, '').matchAll(/^#+ (.+)$/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-'),
  );

/** The cells of each row of the table under a heading. */
export const tableUnder = (page, heading) =>
  /(^\|.*\n)+/m
    .exec(page.slice(page.indexOf(`# ${heading}\n`)))[0]
    .trim()
    .split('\n')
    .slice(2)
    .map((row) =>
      row
        .split(/(?<!\\)\|/)
        .slice(1, -1)
        .map((cell) => cell.replace(/[`\\]/g, '').trim()),
    );
