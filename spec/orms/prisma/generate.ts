import { execFile } from 'node:child_process';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const cli = createRequire(import.meta.url).resolve('prisma/build/index.js');
const schema = fileURLToPath(new URL('../../../fixtures/orms/prisma/schema.prisma', import.meta.url));

/** Writes the client to fixtures/orms/prisma/generated without the network. Only one spec file may call it. */
export async function generateClient() {
  // Generating never runs the schema engine, but the CLI downloads it unless it is told of some file.
  const env = { ...process.env, PRISMA_SCHEMA_ENGINE_BINARY: process.execPath, CHECKPOINT_DISABLE: '1' };
  await promisify(execFile)(process.execPath, [cli, 'generate', '--no-hints', '--schema', schema], { env });
}
