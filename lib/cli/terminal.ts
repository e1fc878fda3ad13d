// All output passes through here. Names come from a database or a file, and must not drive the terminal.

import { printable } from '../errors';

interface Stream {
  readonly isTTY?: boolean;
  write(text: string): unknown;
}

/** The parts of `process` that the command uses. */
export interface Host {
  readonly stdin: AsyncIterable<Buffer | string> & { readonly isTTY?: boolean };
  readonly stdout: Stream;
  readonly stderr: Stream;
  readonly env: NodeJS.ProcessEnv;
}

export const EXIT = { ok: 0, found: 1, failed: 2 } as const;

const STYLES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33, cyan: 36 };
export type Style = keyof typeof STYLES;
export type Span = string | readonly [Style, string];

export class Terminal {
  readonly hasColor: boolean;

  constructor(readonly host: Host) {
    const { NO_COLOR, FORCE_COLOR, TERM } = host.env;
    this.hasColor = FORCE_COLOR
      ? FORCE_COLOR !== '0'
      : !NO_COLOR && TERM !== 'dumb' && host.stdout.isTTY === true;
  }

  line(...spans: Span[]): void {
    const shown = spans.map((span) => {
      if (typeof span === 'string') return printable(span);
      return this.hasColor ? `\x1b[${STYLES[span[0]]}m${printable(span[1])}\x1b[0m` : printable(span[1]);
    });
    this.host.stdout.write(`${shown.join('')}\n`);
  }

  /** JSON.stringify leaves some control characters as they are, such as those that reorder text. */
  json(value: object): void {
    const escaped = JSON.stringify({ version: 1, ...value }, null, 2).replace(/[^\n -~]/g, (unit) =>
      printable(unit) === unit ? unit : `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`,
    );
    this.host.stdout.write(`${escaped}\n`);
  }

  /** To standard error, so that the result can be piped. */
  note(text: string): void {
    this.host.stderr.write(`${printable(text)}\n`);
  }
}
