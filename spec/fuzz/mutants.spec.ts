import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { mutants, WITHOUT_VERIFIER } from './mutants';
import { mutated } from './mutation';

it('has a place in the source for each mutant of `npm run mutate`', () => {
  for (const mutant of [...mutants, WITHOUT_VERIFIER]) {
    const source = readFileSync(new URL(`../../lib/rewrite/${mutant.file}`, import.meta.url), 'utf8');
    expect(mutated(source, mutant)).not.toBe(source);
  }
});

it('rejects a mutant whose pattern is missing or ambiguous', () => {
  const mutant = { name: 'm', file: 'f.ts', from: 'a', to: 'b' };
  expect(() => mutated('c', mutant)).toThrow('occurs 0 times');
  expect(() => mutated('aa', mutant)).toThrow('occurs 2 times');
});
