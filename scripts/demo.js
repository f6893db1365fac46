/** `npm run demo [-- FILE...]`. It starts with no node_modules, so it imports no package. */
import { join } from 'node:path';
import { chooseSamples, MAX_FILES, MAX_TOTAL_BYTES } from './demo/samples.js';
import { show } from './demo/show.js';
import { prepareCheckout } from './setup/checkout.js';
import { ROOT, script } from './setup/steps.js';

const DEFAULT_FILE = join(ROOT, 'node_modules/typescript/lib/_tsc.js');
const USAGE = `Usage: npm run demo [-- FILE...]

Starts two appliances over a slow emulated link, and fetches each file cold, again and edited, beside a direct fetch.
It takes up to ${MAX_FILES} files, and the first ${MAX_TOTAL_BYTES / 2 ** 20} MiB of them in all. It only reads them.
On a terminal the pair then stays up until Ctrl-C, with traffic flowing and its GUI open to you.`;

await script('demo', async () => {
  const paths = process.argv.slice(2);
  if (paths.includes('--help') || paths.includes('-h')) return console.log(USAGE);
  // npm runs a script in the checkout, and says where the user was. A wrong name is reported before the long install.
  const own = paths.length ? chooseSamples(paths, process.env.INIT_CWD ?? process.cwd()) : undefined;
  prepareCheckout();
  await show(own ?? chooseSamples([DEFAULT_FILE], ROOT), { staysUp: process.stdin.isTTY && process.stdout.isTTY });
});
