import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import { createNodeResolver, importX } from 'eslint-plugin-import-x';
import globals from 'globals';
import typescript from 'typescript-eslint';

/**
 * The layers of lib, from the top. Each part may import only from the layers below its own,
 * but the top-level files also from each other. The main entry takes two checks from integrations.
 */
const LAYERS = [
  ['cli', 'integrations'],
  ['index', 'isolation', 'options'],
  ['schema', 'drivers'],
  ['statement', 'map-file'],
  ['catalog'],
  ['rewrite'],
  ['keys', 'sql', 'scope'],
  ['errors', 'globals', 'methods', 'validation', 'warnings'],
];
const TOP_FILES = new Set([...LAYERS[1], ...LAYERS.at(-1)]);
const pathOf = (part) => (TOP_FILES.has(part) ? `lib/${part}.ts` : `lib/${part}`);

const zones = LAYERS.flatMap((layer, depth) =>
  layer.flatMap((part) =>
    LAYERS.slice(0, TOP_FILES.has(part) ? depth : depth + 1)
      .flat()
      .filter((other) => other !== part)
      .map((other) => ({
        target: pathOf(part),
        from: pathOf(other),
        ...(part === 'isolation' &&
          other === 'integrations' && { except: ['./prisma/guard.ts', './next/instrumentation.ts'] }),
      })),
  ),
);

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
    plugins: { 'import-x': importX },
    settings: {
      'import-x/extensions': ['.ts'],
      'import-x/parsers': { '@typescript-eslint/parser': ['.ts'] },
      'import-x/resolver-next': [createNodeResolver({ extensions: ['.ts', '.js'] })],
    },
    rules: {
      'import-x/no-restricted-paths': ['error', { zones, basePath: import.meta.dirname }],
      'import-x/no-cycle': ['error', { includeTypes: true, ignoreExternal: true }],
    },
  },
  {
    files: ['lib/{drivers,statement,scope}/**/*.ts'],
    rules: {
      'no-restricted-syntax': [
        'error',
        {
          selector: 'AssignmentExpression[left.type=MemberExpression][right.type=/FunctionExpression/]',
          message:
            'V8 takes a function that is written into a property for a lasting method, and puts it in the old ' +
            "generation, where it keeps a query's rows alive until a full collection. Assign a bound function.",
        },
      ],
    },
  },
);
