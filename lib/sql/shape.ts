// A statement's shape is its text with the literals and block comments cut out. Two statements of one
// shape have the same syntax tree but for the values in it. Wherever that could be false, or the
// scanner's rules are subtle, there is no shape, and the statement takes the full path.

import { continuesWord, endOfComment, endOfLine, isDigit, isSpace, startsWord } from './scanner';

export interface Shape {
  /** Each hole is a NUL, which no statement holds, and a letter for its kind. */
  readonly key: string;
  /** Where each hole ends in the text. */
  readonly ends: readonly number[];
}

const NONE = -1;
const [QUOTE, DOUBLE_QUOTE, DOLLAR, AMPERSAND, STAR, DASH, DOT, SLASH, BACKSLASH] = [
  39, 34, 36, 38, 42, 45, 46, 47, 92,
];

export function shapeOf(text: string): Shape | undefined {
  if (text.includes('\0')) return undefined;
  const ends: number[] = [];
  let key = '';
  let copied = 0;
  for (let at = skipPlain(text, 0), end; at < text.length; at = skipPlain(text, end)) {
    const code = text.charCodeAt(at);
    let hole: string | undefined;
    end = at + 1;
    if (startsWord(code)) {
      while (continuesWord(text.charCodeAt(end))) end++;
      const next = text.charCodeAt(end);
      if (end === at + 1 && next === QUOTE && (code | 32) === 101) {
        end = endOfPlainString(text, end, true);
        hole = '\0e';
      } else if (
        end === at + 1 ? next === QUOTE || next === AMPERSAND : end === at + 5 && isFloat(text, at)
      ) {
        return undefined;
      }
    } else if (code === QUOTE) {
      end = endOfPlainString(text, at, false);
      hole = '\0s';
    } else if (isDigit(code)) {
      end = endOfPlainNumber(text, at);
      hole = numberHole(text.slice(at, end));
    } else if (code === DOUBLE_QUOTE) {
      end = text.indexOf('"', end) + 1 || NONE;
    } else if (code === DOLLAR) {
      while (isDigit(text.charCodeAt(end))) end++;
      if (end === at + 1) return undefined;
    } else if (code === DASH && text.charCodeAt(end) === DASH) {
      end = endOfLine(text, at);
    } else if (code === SLASH && text.charCodeAt(end) === STAR) {
      end = endOfComment(text, at) ?? NONE;
      hole = '\0c';
    }
    if (end === NONE) return undefined;
    if (hole === undefined) continue;
    key += text.slice(copied, at) + hole;
    ends.push((copied = end));
  }
  return ends.length === 0 ? undefined : { key: key + text.slice(copied), ends };
}

/** Whatever `shapeOf` does more than step over. */
const NOTABLE = /['"$&/\d-]|float/gi;

/** The start of the next token that has something notable in it or right after it. */
function skipPlain(text: string, from: number): number {
  NOTABLE.lastIndex = from;
  if (!NOTABLE.test(text)) return text.length;
  let at = NOTABLE.lastIndex - 1;
  while (at > from && startsWord(text.charCodeAt(at - 1))) at--;
  return at;
}

/** The grammar reads the number in `float(24)` to choose a type. */
function isFloat(text: string, at: number): boolean {
  if ((text.charCodeAt(at) | 32) !== 102) return false;
  const pattern = /float\s*[(/-]/iy;
  pattern.lastIndex = at;
  return pattern.test(text);
}

function endOfPlainString(text: string, open: number, backslashes: boolean): number {
  let end = open + 1;
  for (; ; end++) {
    if (end >= text.length) return NONE;
    const code = text.charCodeAt(end);
    if (code === QUOTE && text.charCodeAt(++end) !== QUOTE) break;
    // An escape by number may be invalid, and that is a syntax error.
    if (code === BACKSLASH && backslashes && /[0-7xuU]|[^ -~]/.test(text.charAt(++end))) return NONE;
  }
  let next = end;
  while (isSpace(text.charCodeAt(next))) next++;
  return text.charCodeAt(next) === QUOTE || text.startsWith('--', next) ? NONE : end;
}

function endOfPlainNumber(text: string, start: number): number {
  let end = start;
  while (isDigit(text.charCodeAt(end))) end++;
  if (text.charCodeAt(start - 1) === DOT || (text[start] === '0' && end > start + 1)) return NONE;
  if (text.charCodeAt(end) === DOT && isDigit(text.charCodeAt(end + 1))) {
    for (end++; isDigit(text.charCodeAt(end));) end++;
  }
  return continuesWord(text.charCodeAt(end)) || text.charCodeAt(end) === DOT ? NONE : end;
}

/** Some places in the grammar take only an integer of 32 bits. */
function numberHole(digits: string): string {
  if (digits.includes('.')) return '\0d';
  return digits.length < 10 || Number(digits) < 2 ** 31 ? '\0i' : '\0l';
}
