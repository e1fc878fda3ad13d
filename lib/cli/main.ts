#!/usr/bin/env node

import { run } from './program';

// `pg-data-isolation audit | head` closes the pipe early. The exit code still tells what was found.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error;
});

void run(process.argv.slice(2), process).then((code) => (process.exitCode = code));
