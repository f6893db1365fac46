import { join } from 'node:path';
import { writeFileSync } from 'node:fs';
import { MiB } from '../../harness/index.js';
import { Lab } from '../lab.js';
import { crossedByHttp, percentToCopy } from '../traffic/repeat.js';

const FILE_BYTES = 16 * MiB;
const FILES = '/run/export';

const configuration = `
  NFS_CORE_PARAM { Protocols = 3; Enable_NLM = false; Enable_RQUOTA = false; Enable_UDP = false; }
  NFSV4 { Graceless = true; RecoveryRoot = /run/recovery; }
  EXPORT { Export_Id = 1; Path = ${FILES}; Pseudo = /export; Access_Type = RW; Squash = None; FSAL { Name = VFS; } }`;

/** Its own /run holds the share and rpcbind's socket. Resolves with the share's folder, as it is seen from here. */
async function startGanesha(host) {
  const script = `
    mount -t tmpfs none /run && mkdir ${FILES} /run/rpcbind /run/recovery && mount -t tmpfs none ${FILES} &&
    echo "$SETTINGS" > /run/ganesha.conf && rpcbind && exec ganesha.nfsd -F -L STDERR -p /run/pid -f /run/ganesha.conf`;
  const { child } = await host.serve(['unshare', '--mount', 'sh', '-c', script], 2049, {
    env: { SETTINGS: configuration },
  });
  return `/proc/${child.pid}/root${FILES}`;
}

export async function acrossProtocols(lab, report) {
  const [share, copy, source] = [await startGanesha(lab.hq.host), join(lab.folder, 'copy'), join(lab.folder, 'source')];
  const url = (name) => `nfs://${lab.hq.host.address[4]}${FILES}/${name}?version=3`;
  const file = await crossedByHttp(lab, FILE_BYTES);
  for (const path of [source, join(share, 'file')]) writeFileSync(path, file);
  const cost = (from, to, path) => percentToCopy(lab, file, path, () => lab.branch.host.run(['nfs-cp', from, to]));
  report.atMost('read', await cost(url('file'), copy, copy), 1, '%');
  report.atMost('written back', await cost(source, url('back'), join(share, 'back')), 1, '%');
  const told = await lab.both(async ({ appliance }) => (await appliance.json('adapters')).nfs.dataBytes);
  report.holds(
    'each end told the data from the headers',
    told.every((bytes) => bytes === FILE_BYTES),
  );
}

export const nfs = {
  purpose: 'nfs-ganesha and nfs-cp, version 3',
  parts: { dedup: Lab.part('A file of 16 MiB that has crossed over HTTP', { wan: { rttMs: 20 } }, acrossProtocols) },
};
