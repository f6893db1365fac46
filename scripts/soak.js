/** `npm run soak [-- MINUTES]`. It starts with no node_modules, so it imports no package. */
import { SmallDisk } from '../test/harness/index.js';
import { prepareCheckout } from './setup/checkout.js';
import { Problem, script } from './setup/steps.js';
import { soak } from './soak/run.js';

await script('soak', async () => {
  const [text = '15', ...extra] = process.argv.slice(2);
  const minutes = Number(text);
  if (extra.length || !(minutes >= 1 && minutes <= 1440)) {
    throw new Problem('it takes only a number of minutes, from 1 to 1440. Try `npm run soak -- 15`.');
  }
  if (!SmallDisk.isPossible()) throw new Problem('cannot mount a tmpfs. Run it as root, or allow user namespaces.');
  prepareCheckout();
  const failures = await soak(minutes * 60_000);
  for (const failure of failures.slice(0, 20)) console.log(`FAILED: ${failure}`);
  if (failures.length) throw new Problem(`checks that failed: ${failures.length}. The first are above.`);
  console.log('Passed.');
});
