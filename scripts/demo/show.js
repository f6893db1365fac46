import { randomBytes } from 'node:crypto';
import { constants } from 'node:os';
import { freeAddress, Link, MiB, Pair, WANOPT } from '../../test/harness/index.js';
import { keepFetching } from './traffic.js';
import { measureFetch, serveWeb } from './web.js';

const ROUND_TRIP_MS = 50;
/** The link is the slowest of these on which all the files cross in `PATIENCE_SECONDS`. */
const MEGABITS_PER_SECOND = [20, 50, 100];
const PATIENCE_SECONDS = 8;
const COLUMN_WIDTHS = [14, 8, 15, 8, 10, 8];

const grouped = (count) => count.toLocaleString('en-US');
const mebibytes = (bytes) => `${grouped(Number((bytes / MiB).toFixed(1)))} MiB`;
const shellWord = (word) => (/^[\w/.:=-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);
const row = (label, cells) => `  ${label.padEnd(7)}${cells.map((cell, i) => cell.padStart(COLUMN_WIDTHS[i])).join('')}`;

export async function show(samples, { staysUp }) {
  const parts = [];
  const closeAll = () => Promise.all(parts.map((part) => part.close()));
  let isLeaving = false;
  let isDone = false;
  const leave = (status) => {
    isLeaving = true;
    void closeAll().then(() => process.exit(status));
  };
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
    process.on(signal, () => leave(isDone ? 0 : 128 + constants.signals[signal]));
  }
  // As in `npm run demo | head`: the reader has what it wanted.
  process.stdout.on('error', () => leave(0));

  try {
    const stage = await buildStage(samples, parts);
    for (const [i, sample] of samples.entries()) await compare(sample, pathsOf(i), stage);
    console.log(`\n${footnote(samples)}`);
    isDone = true;
    if (staysUp) {
      await inviteToTry(stage);
      await keepFetching(stage.forward, stage.pages);
    }
  } catch (error) {
    // A fetch fails when the pair is taken down under it.
    if (!isLeaving) throw error;
  }
  if (!isLeaving) await closeAll();
}

const pathsOf = (i) => ({ original: `/${i + 1}/original`, revised: `/${i + 1}/edited` });

/** One web server, reached over two links that are alike: one directly, one through a pair. */
async function buildStage(samples, parts) {
  const megabits = samples.reduce((sum, { original }) => sum + (8 * original.length) / 1e6, 0);
  const rate = MEGABITS_PER_SECOND.find((each) => megabits / each <= PATIENCE_SECONDS) ?? MEGABITS_PER_SECOND.at(-1);
  const link = { bitsPerSecond: rate * 1e6, delayMs: ROUND_TRIP_MS / 2 };
  const why = rate > MEGABITS_PER_SECOND[0] ? ' (faster than usual, for this much data)' : '';
  console.log(
    `Starting two appliances. The emulated link has ${rate} Mbit/s${why} and a ${ROUND_TRIP_MS} ms round trip.`,
  );

  const pages = new Map(
    samples.flatMap((sample, i) => Object.entries(pathsOf(i)).map(([key, path]) => [path, sample[key]])),
  );
  const own = (part) => parts[parts.push(part) - 1];
  const web = own(await serveWeb(pages));
  const directLink = own(await Link.open(web.address, link));
  const pair = own(await Pair.start({ link }));
  return { web, pages, rate, directLink, pair, forward: await pair.branch.forward(web.address) };
}

async function compare(sample, paths, { directLink, pair, forward }) {
  const { name, fileBytes, original, edits } = sample;
  const size =
    original.length < fileBytes
      ? `the first ${mebibytes(original.length)} of its ${mebibytes(fileBytes)}, to keep the demo short`
      : `${grouped(fileBytes)} bytes`;
  console.log(
    `\n${name}: ${size}. The edited copy has ${edits === 1 ? 'one change' : `${edits} scattered changes`}.\n`,
  );
  console.log(row('', ['direct bytes', 'time', 'wanopt bytes', 'time', 'saved', 'speed']));
  for (const [label, version] of Object.entries({ cold: 'original', again: 'original', edited: 'revised' })) {
    const direct = await measureFetch(`http://${directLink.address}${paths[version]}`, sample[version], directLink);
    const carried = await measureFetch(`http://${forward}${paths[version]}`, sample[version], pair.link);
    console.log(
      row(label, [
        ...[direct, carried].flatMap(({ bytes, seconds }) => [grouped(bytes), `${seconds.toFixed(2)} s`]),
        `${(Math.floor(10_000 * (1 - carried.bytes / direct.bytes)) / 100).toFixed(2)}%`,
        `${(direct.seconds / carried.seconds).toFixed(1)}x`,
      ]),
    );
  }
}

function footnote(samples) {
  return [
    'Every fetch arrived intact, compared byte for byte. Bytes are all that the link carried, both ways,',
    "with wanopt's TLS and without TCP/IP headers. A direct fetch is plain HTTP, not compressed.",
    ...(samples.length > 1 ? ["A file's cold fetch may reuse what the files before it left in the repository."] : []),
  ].join('\n');
}

async function inviteToTry({ web, rate, directLink, pair, forward }) {
  const password = randomBytes(9).toString('base64url');
  await pair.both((appliance) => appliance.addUser('admin', 'admin', password));
  await Promise.all(['wan.downloadRate', 'wan.uploadRate'].map((key) => pair.set(key, `${rate}Mbit`)));
  const socks = await freeAddress();
  await pair.branch.cli('socks', 'add', socks);
  const { original } = pathsOf(0);
  const wanopt = (words, { dir }) => `${shellWord(WANOPT)} ${words} --dir ${shellWord(dir)}`;
  console.log(`
The pair is still up, and goes on carrying files from node_modules: new ones, repeats and edited copies by turns.
See it in a browser, which will warn of the appliance's own certificate:

  Branch    https://${pair.branch.admin}/
  HQ        https://${pair.hq.admin}/
  User      admin
  Password  ${password}

In another terminal, try:

  curl -o /dev/null http://${directLink.address}${original}   # direct
  curl -o /dev/null http://${forward}${original}   # through the pair
  curl -o /dev/null --socks5 ${socks} http://${web.address}${original}
  ${wanopt('status', pair.branch)}
  ${wanopt('set compression lz4', pair.hq)}

To reach a server of your own on 127.0.0.1:8000 through it, at port 8001:

  ${wanopt('forward add 8001 127.0.0.1:8000', pair.branch)}

Ctrl-C stops it, and removes all that it stored.`);
}
