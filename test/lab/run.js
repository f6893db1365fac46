/** `npm run lab -- SCENARIO [PART...]`. It starts with no node_modules, so it imports no package. */
import { prepareCheckout } from '../../scripts/setup/checkout.js';
import { Problem, script } from '../../scripts/setup/steps.js';
import { installSystemPackages } from '../../scripts/setup/system.js';
import { unmetNeeds } from './needs.js';
import { Report } from './report.js';
import { cluster } from './scenarios/cluster.js';
import { failover } from './scenarios/failover.js';
import { fleet } from './scenarios/fleet.js';
import { host } from './scenarios/host.js';
import { http } from './scenarios/http.js';
import { inline } from './scenarios/inline.js';
import { links } from './scenarios/links.js';
import { lossy } from './scenarios/lossy.js';
import { nfs } from './scenarios/nfs.js';
import { outOfPath } from './scenarios/out-of-path.js';
import { qos } from './scenarios/qos.js';
import { realtime } from './scenarios/realtime.js';
import { smb } from './scenarios/smb.js';
import { tls } from './scenarios/tls.js';

/** Each is `{ purpose, parts }`, and each part is `{ title, show(report) }`. */
const SCENARIOS = {
  inline,
  host,
  http,
  tls,
  smb,
  nfs,
  qos,
  realtime,
  links,
  lossy,
  'out-of-path': outOfPath,
  fleet,
  failover,
  cluster,
};

const USAGE = [
  'Usage: npm run lab -- SCENARIO [PART...]\n',
  ...Object.entries(SCENARIOS).flatMap(([name, { purpose, parts }]) => [
    `${name}: ${purpose}`,
    ...Object.entries(parts).map(([part, { title }]) => `  ${part.padEnd(12)}${title}`),
  ]),
].join('\n');

function choose(kind, table, name) {
  if (Object.hasOwn(table, name)) return table[name];
  throw new Problem(`there is no ${kind} \`${name}\`. Choose from: ${Object.keys(table).join(', ')}.`);
}

await script('lab', async () => {
  const [name, ...partNames] = process.argv.slice(2);
  if (!name || name === '--help' || name === '-h') return console.log(USAGE);
  const { parts } = choose('scenario', SCENARIOS, name);
  const chosen = partNames.length ? partNames.map((part) => choose('part', parts, part)) : Object.values(parts);

  installSystemPackages();
  const unmet = unmetNeeds();
  if (unmet.length) throw new Problem(`this needs ${unmet.join(', ')}. As root on Debian, it installs its own tools.`);
  prepareCheckout();

  // As in `npm run lab -- inline | head`.
  process.stdout.on('error', () => process.exit(1));
  const report = new Report();
  for (const { title, show } of chosen) await report.section(title, show);
  process.exitCode = report.conclude() ? 0 : 1;
});
