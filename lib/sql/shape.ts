// A statement's shape is its text with the literals and block comments cut out. Two statements of one
// shape have the same syntax tree but for the values in it. Wherever that could be false, or the
// scanner's rules are subtle, there is no shape, and the statement takes the full path.

import { HeapWatch } from './heap';
import {
  continuesWord,
  endOfComment,
  endOfLine,
  isDigit,
  isSpace,
  MAX_PARAMETERS,
  startsWord,
} from './scanner';

export interface Shape {
  /** Each hole is a NUL, which no statement holds, and a letter for its kind. */
  readonly key: string;
  /** Where each hole ends in the text. */
  readonly ends: readonly number[];
  /** The highest parameter among the holes. */
  readonly parameters: number;
}

/** The holes that stand for one word, in any case. */
export const WORD_HOLES = { N: 'null', D: 'default', T: 'true', F: 'false' };

const NONE = -1;
const [SPACE, OPEN, CLOSE, COMMA] = [32, 40, 41, 44];
const [QUOTE, DOUBLE_QUOTE, DOLLAR, AMPERSAND, STAR, DASH, DOT, SLASH, BACKSLASH] = [
  39, 34, 36, 38, 42, 45, 46, 47, 92,
];

/** With `everyValue`, parameters and the words that are values become holes too. */
export function shapeOf(text: string, everyValue = false): Shape | undefined {
  if (text.includes('\0')) return undefined;
  const ends: number[] = [];
  let key = '';
  let copied = 0;
  let parameters = 0;
  const heap = new HeapWatch();
  const notable = everyValue ? NOTABLE_OR_WORD : NOTABLE;
  for (let at = skipPlain(text, 0, notable), end; at < text.length; at = skipPlain(text, end, notable)) {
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
      } else if (everyValue) {
        hole = wordHole(text, at, end);
      }
    } else if (code === QUOTE) {
      end = endOfPlainString(text, at, false);
      hole = '\0s';
    } else if (isDigit(code)) {
      end = endOfPlainNumber(text, at);
      hole = numberHole(text, at, end);
    } else if (code === DOUBLE_QUOTE) {
      end = text.indexOf('"', end) + 1 || NONE;
    } else if (code === DOLLAR) {
      let number = 0;
      while (isDigit(text.charCodeAt(end))) number = 10 * number + text.charCodeAt(end++) - 48;
      if (number === 0 || number > MAX_PARAMETERS || continuesWord(text.charCodeAt(end))) return undefined;
      if (everyValue) {
        hole = '\0p';
        parameters = Math.max(parameters, number);
      }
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
    heap.step();
  }
  return ends.length === 0 ? undefined : { key: key + text.slice(copied), ends, parameters };
}

/** Whatever `shapeOf` does more than step over. */
const NOTABLE = /['"$&/\d-]|float/gi;
const NOTABLE_OR_WORD = /['"$&/\d-]|float|null|default|true|false/gi;

/** The start of the next token that has something notable in it or right after it. */
function skipPlain(text: string, from: number, notable: RegExp): number {
  // In a list the next value or name is a few characters away, and these are cheaper than a search.
  let code = text.charCodeAt(from);
  while (code === COMMA || code === SPACE || code === OPEN || code === CLOSE || code === DOT)
    code = text.charCodeAt(++from);
  if (code === DOLLAR || code === QUOTE || code === DOUBLE_QUOTE || isDigit(code)) return from;

  notable.lastIndex = from;
  if (!notable.test(text)) return text.length;
  let at = notable.lastIndex - 1;
  while (at > from && startsWord(text.charCodeAt(at - 1))) at--;
  return at;
}

const HOLES_BY_WORD = new Map(Object.entries(WORD_HOLES).map(([kind, word]) => [word, `\0${kind}`]));

function wordHole(text: string, start: number, end: number): string | undefined {
  return end - start > 7 ? undefined : HOLES_BY_WORD.get(text.slice(start, end).toLowerCase());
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
function numberHole(text: string, start: number, end: number): string {
  for (let at = start; at < end; at++) if (text.charCodeAt(at) === DOT) return '\0d';
  return end - start < 10 || Number(text.slice(start, end)) < 2 ** 31 ? '\0i' : '\0l';
}
