import { cpSync, mkdtempSync, readFileSync, realpathSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';

/** The source with the mutant's change. Throws unless its pattern stands there exactly once. */
export function mutated(source, { name, file, from, to }) {
  const parts = source.split(from);
  if (parts.length !== 2)
    throw new Error(
      `The pattern of "${name}" occurs ${parts.length - 1} times in lib/rewrite/${file}. Update spec/fuzz/mutants.ts.`,
    );
  return parts.join(to);
}

/** A copy of lib in a temporary directory. Loading it needs tsx, and the checkout as the working directory. */
export function copyOfLibrary() {
  const directory = realpathSync(mkdtempSync(join(tmpdir(), 'pg-data-isolation-mutant-')));
  cpSync('lib', join(directory, 'lib'), { recursive: true });
  symlinkSync(resolve('node_modules'), join(directory, 'node_modules'));
  const load = createRequire(join(directory, 'index.js'));

  return {
    /** A fresh instance of the library with these changes, each in a file of its own. */
    with(...changes) {
      const files = changes.map((change) => {
        const path = join(directory, 'lib/rewrite', change.file);
        const source = readFileSync(path, 'utf8');
        return { path, source, changed: mutated(source, change) };
      });
      for (const path in load.cache) if (path.startsWith(directory)) delete load.cache[path];
      for (const { path, changed } of files) writeFileSync(path, changed);
      const library = load('./lib/index.ts');
      for (const { path, source } of files) writeFileSync(path, source);
      return library;
    },
    remove: () => rmSync(directory, { recursive: true }),
  };
}
