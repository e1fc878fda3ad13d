import { Tokens } from './tokens';

/** The names that DECLARE gives to cursors in a text that is sent without being parsed. */
export function declaredCursors(text: string): string[] {
  if (!/declare/i.test(text)) return [];
  const tokens = new Tokens(text);
  const names: string[] = [];
  for (let index = 0; index < tokens.count - 1; index++) {
    if (tokens.symbol(index) !== 'declare' || tokens.symbol(index - 1) !== ';') continue;
    const source = tokens.source(index + 1);
    const name = source.startsWith('"')
      ? source.slice(1, -1).replaceAll('""', '"')
      : source.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
    // The server keeps the whole characters among a name's first 63 bytes.
    names.push(name.slice(0, new TextEncoder().encodeInto(name, new Uint8Array(63)).read));
  }
  return names;
}
