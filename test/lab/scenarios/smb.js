import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { MiB, noise } from '../../harness/index.js';
import { Lab } from '../lab.js';
import { crossedByHttp, percentToCopy } from '../traffic/repeat.js';
import { Samba } from '../traffic/samba.js';

const WAN = { bitsPerSecond: 100e6, rttMs: 80 };
const FILE_BYTES = 16 * MiB;

const adapterAt = async (site) =>
  (await site.appliance.json('flows', '--search', ':445')).flows.findLast(({ state }) => state === 'open')?.adapter;
const readsAnswered = async (lab) => (await lab.branch.appliance.json('adapters')).smb.readsAnswered;

export async function acrossProtocols(lab, report) {
  const [samba, copy] = [await Samba.start(lab, lab.hq.host), join(lab.folder, 'copy')];
  const client = lab.branch.host;
  for (const [label, protection] of [
    ['unsigned', 'off'],
    ['signed', 'sign'],
  ]) {
    const file = await crossedByHttp(lab, FILE_BYTES);
    writeFileSync(samba.path('file'), file);
    const cost = (path, transfer) => percentToCopy(lab, file, path, transfer);
    report.atMost(
      `${label}: read by smbclient`,
      await cost(copy, () => samba.command(client, `get file ${copy}`, protection)),
      1,
      '%',
    );
    const put = () => samba.command(client, `put ${samba.path('file')} back`, protection);
    report.atMost(`${label}: written back`, await cost(samba.path('back'), put), 1, '%');
    const before = await readsAnswered(lab);
    const signs = protection === 'sign';
    report.atMost(
      `${label}: read 64 KiB at a time`,
      await cost(copy, () => samba.read(client, 'file', copy, { signs })),
      1,
      '%',
    );
    report.holds(`${label}: it is ${signs ? 'not ' : ''}read ahead`, (await readsAnswered(lab)) > before !== signs);
  }
  const file = noise(MiB, 'encrypted');
  writeFileSync(samba.path('file'), file);
  const percent = await percentToCopy(lab, file, copy, () => samba.command(client, `get file ${copy}`, 'encrypt'));
  report.holds('encrypted: it arrives intact', percent > 0);
  await samba.stop();
}

/** `lab` is not optimizing yet, and is when this returns. */
export async function changedMidRead(lab, report) {
  const samba = await Samba.start(lab, lab.hq.host);
  const [old, changed] = ['old', 'changed'].map((seed) => noise(3 * MiB, seed));
  const [copy, source] = ['copy', 'source'].map((name) => join(lab.folder, name));
  writeFileSync(source, changed);
  const read = async (oplock) => {
    let adapter;
    const meanwhile = async () => {
      await samba.command(lab.hq.host, `put ${source} file`);
      adapter = lab.branch.appliance && (await adapterAt(lab.branch));
    };
    writeFileSync(samba.path('file'), old);
    await samba.read(lab.branch.host, 'file', copy, { oplock, pauseAt: MiB, meanwhile });
    return { bytes: readFileSync(copy), adapter };
  };
  const direct = await read('shared');
  report.holds(
    'directly, the client reads some of each version',
    !direct.bytes.equals(old) && !direct.bytes.equals(changed),
  );
  await lab.optimize();
  for (const [oplock, expected] of [
    ['shared', 'smb-read-ahead'],
    ['none', 'smb'],
  ]) {
    const { bytes, adapter } = await read(oplock);
    report.holds(`oplock ${oplock}: it reads the same bytes through the pair`, bytes.equals(direct.bytes));
    report.holds(`  and is listed as ${expected}`, adapter === expected);
  }
  await samba.stop();
}

async function speed(report) {
  await Lab.during({ wan: WAN }, async (lab) => {
    const [samba, copy] = [await Samba.start(lab, lab.hq.host), join(lab.folder, 'copy')];
    const timeOf = async (file) => {
      writeFileSync(samba.path('file'), file);
      const ms = await samba.read(lab.branch.host, 'file', copy);
      return readFileSync(copy).equals(file) ? ms : NaN;
    };
    const directMs = await timeOf(noise(2 * FILE_BYTES, 'direct'));
    await lab.optimize();
    for (const label of ['a new file', 'the same again']) {
      const ms = await timeOf(noise(2 * FILE_BYTES, 'new'));
      report.atLeast(`${label}: ${ms} ms, where direct takes ${directMs} ms`, directMs / ms, 10, 'times');
    }
  });
}

export const smb = {
  purpose: 'Samba, with smbclient and impacket',
  parts: {
    dedup: Lab.part('A file of 16 MiB that has crossed over HTTP', { wan: { ...WAN, rttMs: 20 } }, acrossProtocols),
    speed: { title: 'Reading 32 MiB, 64 KiB at a time under a batch oplock, at 80 ms', show: speed },
    change: {
      title: 'A file that is changed at HQ in mid-read',
      show: (report) => Lab.during({ wan: WAN }, (lab) => changedMidRead(lab, report)),
    },
  },
};
