import { fileURLToPath } from 'node:url';
import { ESLint } from 'eslint';
import ts from 'typescript-eslint';
import { expect, test } from 'vitest';

// The project's own configuration, less the rules that need a file to exist and be compiled.
const eslint = new ESLint({
  cwd: fileURLToPath(new URL('..', import.meta.url)),
  overrideConfig: ts.configs.disableTypeChecked,
});

async function objections(workspace: string, code: string): Promise<string[]> {
  const [{ messages }] = await eslint.lintText(code, { filePath: `${workspace}/src/example.ts` });
  return messages.map(({ message }) => message);
}

test.each([
  ['packages/native', "import '@wanopt/config';", /may import: no other workspace/],
  ['packages/dedup', "import '@wanopt/tunnel';", /packages\/dedup may import: native/],
  ['packages/dedup', "import 'node:fs';", /does no I\/O/],
  ['packages/tunnel', "export * from '@wanopt/repository/layout';", /packages\/tunnel may import/],
  ['packages/tunnel', "import '../../repository/src/index.js';", /by its name/],
  ['apps/agent', "import '@wanopt/api';", /apps\/agent may import/],
  ['apps/api', "export { Agent } from '@wanopt/agent';", /apps\/api may import/],
  ['web', "export { OPERATIONS } from '@wanopt/config';", /web may import: config's types/],
  ['web', "export type { Policy } from '@wanopt/agent';", /web may import/],
  ['web', "import 'node:fs';", /web may import/],
])('lint rejects, in %s: %s', async (workspace, code, message) => {
  expect(await objections(workspace, code)).toEqual([expect.stringMatching(message)]);
});

test.each([
  ['packages/dedup', "import '@wanopt/native';"],
  ['apps/agent', "import '@wanopt/tunnel/trust';"],
  ['apps/api', "export type { Policy } from '@wanopt/agent';"],
  ['web', "export type { StatusView } from '@wanopt/config';"],
  ['web', "export { formatSize } from '@wanopt/config/portable';"],
])('lint allows, in %s: %s', async (workspace, code) => {
  expect(await objections(workspace, code)).toEqual([]);
});
