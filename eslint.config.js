import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import ts from 'typescript-eslint';

/** The direction of imports: each workspace, and the only workspaces that its source may import. */
const MAY_IMPORT = {
  'packages/native': [],
  'packages/config': [],
  'packages/context-table': [],
  'packages/dedup': ['native'],
  'packages/repository': ['dedup', 'native'],
  'packages/tunnel': ['dedup', 'native'],
  'packages/intercept': ['native'],
  'apps/agent': ['config', 'context-table', 'dedup', 'intercept', 'native', 'repository', 'tunnel'],
  'apps/api': ['config', 'context-table'],
  'apps/cli': ['agent', 'api', 'config', 'dedup'],
};

function importDirection([workspace, allowed]) {
  const patterns = [
    {
      regex: `^@wanopt/(?!(${allowed.join('|')})(/|$))`,
      // The control plane knows the agent's commands by their types, and never runs its code.
      allowTypeImports: workspace === 'apps/api',
      message: `${workspace} may import: ${allowed.join(', ') || 'no other workspace'}.`,
    },
    { regex: '^(\\.\\./)+(.+/)?(src|dist)/', message: 'Import another workspace by its name.' },
  ];
  if (workspace === 'packages/dedup') {
    patterns.push({ regex: '^node:(?!crypto$)', message: 'dedup does no I/O and reads no clock.' });
  }
  return {
    files: [`${workspace}/src/**`],
    rules: { '@typescript-eslint/no-restricted-imports': ['error', { patterns }] },
  };
}

export default defineConfig(
  { ignores: ['**/dist/', '**/build/'] },
  js.configs.recommended,
  ts.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['{packages,apps}/*/src/**/*.ts'],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/switch-exhaustiveness-check': ['error', { considerDefaultExhaustiveForUnions: true }],
    },
  },
  Object.entries(MAY_IMPORT).map(importDirection),
);
