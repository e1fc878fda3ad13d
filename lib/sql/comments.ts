import { endOfQuoted, scan, skipSpace } from './scanner';

/** The text with spaces for the comments between its tokens. Every token keeps its offset in bytes. */
export function withoutComments(text: string): string {
  let result = '';
  let done = 0;
  const keep = (start: number, end: number) => {
    const gap = text.slice(done, start).replace(/[^\n\r]+/g, (line) => ' '.repeat(Buffer.byteLength(line)));
    result += gap + text.slice(start, end);
    done = end;
  };

  scan(text, (kind, start, end) => {
    if ((kind !== 'string' && kind !== 'quoted name') || text[start] === '$') return keep(start, end);
    // A continued string, or one with UESCAPE, is one token with gaps of its own.
    const backslashes = /e/i.test(text.charAt(start));
    for (let at = start; at < end; at = skipSpace(text, done)) {
      keep(at, /['"]/.test(text.charAt(at)) ? endOfQuoted(text, at, backslashes) : at + 1);
    }
  });
  return result + text.slice(done);
}
