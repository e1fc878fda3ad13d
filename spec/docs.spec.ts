import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';
import { expect, it } from 'vitest';

const root = fileURLToPath(new URL('..', import.meta.url));
const read = (path) => readFileSync(join(root, path), 'utf8');
const pages = [
  'README.md',
  ...readdirSync(join(root, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];

const examples = pages.flatMap((page) =>
  [...read(page).matchAll(/(?:<!-- from: (\S+) -->\s+)?^ *```(?:ts|js)\n(.*?)^ *```/gms)].map(
    ([, from, code], index) => ({
      name: `${page}, example ${index + 1}`,
      from,
      code,
    }),
  ),
);
const lines = (text) =>
  text
    .split('\n')
    .map((line) => line.trim())
    .filter(Boolean)
    .join('\n');

it.each(examples.filter(({ from }) => from))('$name stands in $from', ({ from, code }) => {
  expect(lines(read(from))).toContain(lines(code));
});

it('type-checks every other example', { timeout: 180_000 }, () => {
  const sources = new Map(
    examples
      .filter(({ from }) => !from)
      .map(({ name, code }) => [join(root, `${name.replace(/\W+/g, '-')}.mts`), code]),
  );
  sources.set(
    join(root, 'ambient.d.ts'),
    `declare const pool: import('pg').Pool;
     declare const isolation: import('pg-data-isolation').Isolation;
     declare const shardingKeys: import('pg-data-isolation').IsolationOptions['shardingKeys'];`,
  );
  const { compilerOptions } = JSON.parse(read('tsconfig.json'));
  const { options } = ts.convertCompilerOptionsFromJson(
    { ...compilerOptions, rootDir: '.', noEmit: true, declaration: false },
    root,
  );
  const host = ts.createCompilerHost(options);
  host.getCurrentDirectory = () => root;
  host.readFile = (path) => sources.get(path) ?? ts.sys.readFile(path);

  const program = ts.createProgram([...sources.keys()], options, host);
  const problems = [...sources.keys()].flatMap((path) => {
    const file = program.getSourceFile(path);
    return [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)];
  });
  expect(sources.size).toBeGreaterThan(1);
  expect(ts.formatDiagnostics(problems, host)).toBe('');
});

const anchors = (page) =>
  [...read(page).matchAll(/^#+ (.+)$/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

it.each(pages)('%s links only to what exists', (page) => {
  const broken = [...read(page).matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)]+))?\)/g)].filter(
    ([, path, anchor]) => {
      const target = path ? join(dirname(page), path) : page;
      return !existsSync(join(root, target)) || (anchor && !anchors(target).includes(anchor));
    },
  );
  expect(broken.map(([link]) => link)).toEqual([]);
});

it('has a heading for each error code', () => {
  const codes = [...read('lib/errors.ts').matchAll(/\| '(\w+)'/g)].map(([, code]) => code.toLowerCase());
  expect(anchors('docs/errors.md')).toEqual(['errors', ...codes]);
});
