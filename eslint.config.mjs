import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';

/** Imports run one way: cli, integrations → catalog, driver → rewrite → sql, keys. */
const mayNotImport = {
  sql: ['keys', 'rewrite', 'driver', 'catalog', 'integrations', 'cli', 'context'],
  keys: ['sql', 'rewrite', 'driver', 'catalog', 'integrations', 'cli', 'context'],
  rewrite: ['driver', 'catalog', 'integrations', 'cli', 'context'],
  driver: ['catalog', 'integrations', 'cli'],
  catalog: ['driver', 'integrations', 'cli'],
};

export default defineConfig(
  globalIgnores(['dist', 'coverage', '**/generated']),
  js.configs.recommended,
  typescript.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['**/*.cjs'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
  {
    files: ['lib/**/*.ts'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
  },
  Object.entries(mayNotImport).map(([folder, others]) => ({
    files: [`lib/${folder}/**/*.ts`],
    rules: {
      'no-restricted-imports': ['error', { patterns: [{ regex: `^(\\.\\./)+(${others.join('|')})(/|$)` }] }],
    },
  })),
);
