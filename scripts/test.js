/** `npm test [-- VITEST ARGUMENTS]`: sets up whatever is lacking, then runs the tests. */
import { spawnSync } from 'node:child_process';
import { prepareCheckout } from './setup/checkout.js';
import { ROOT, script } from './setup/steps.js';
import { installSystemPackages } from './setup/system.js';

await script('npm test', () => {
  installSystemPackages();
  prepareCheckout();
  const reporters = ['--reporter=default', '--reporter=./test/harness/skips-reporter.js'];
  const args = ['node_modules/vitest/vitest.mjs', 'run', ...reporters, ...process.argv.slice(2)];
  process.exitCode = spawnSync(process.execPath, args, { cwd: ROOT, stdio: 'inherit' }).status ?? 1;
});
