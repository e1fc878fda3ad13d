import { scan } from './scanner';

/** The statement on one line, with `?` for each literal and without comments. It need not be valid. */
export function redact(text: string): string {
  let redacted = '';
  let previous: number | undefined;
  scan(text, (kind, start, end) => {
    if (start > (previous ?? start)) redacted += ' ';
    redacted += kind === 'string' || kind === 'number' ? '?' : text.slice(start, end);
    previous = end;
  });
  return redacted;
}
