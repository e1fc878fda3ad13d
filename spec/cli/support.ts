import { Readable } from 'node:stream';
import { run } from '../../lib/cli/program';

/** Runs the command in this process. */
export async function command(args, { env = {}, input = '', isTTY = false } = {}) {
  const output = { stdout: '', stderr: '' };
  const stream = (name) => ({ isTTY, write: (text) => (output[name] += text) });
  const stdin = Readable.from([input]);
  const code = await run(args, { env, stdin, stdout: stream('stdout'), stderr: stream('stderr') });
  return { code, ...output };
}

/** A name that would clear a terminal, forge a line and reverse the text after it. */
export const HOSTILE = 'a\x1b[2J\nb\u202e\x9b"<i>';
export const hasControls = (text) => /[\p{Cc}\p{Cf}]/u.test(text.replaceAll('\n', ''));
