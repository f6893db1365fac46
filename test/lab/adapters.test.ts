import { test } from 'vitest';
import { conformance, hits } from './scenarios/http.js';
import * as nfs from './scenarios/nfs.js';
import * as smb from './scenarios/smb.js';
import { opening } from './scenarios/tls.js';
import { asserting, sharingLab } from './suite.js';

let lab;
sharingLab({ wan: { bitsPerSecond: 300e6 } }, async (opened) => {
  lab = opened;
  // It compares with a read that is made before the appliances start.
  await smb.changedMidRead(lab, recorded);
});

const figures = [];
const recorded = { holds: (...figure) => figures.push(figure) };

test('a file that changes at HQ in mid-read over SMB gives the same bytes as without us', () => {
  for (const figure of figures) asserting.holds(...figure);
});

test('a file that has crossed over HTTP costs under 1% over SMB, signed or not', () =>
  smb.acrossProtocols(lab, asserting));
test('a file that has crossed over HTTP costs under 1% over NFS', () => nfs.acrossProtocols(lab, asserting));
test('a fresh hit stays off the WAN, and a page that would be gzipped changes cheaply', () => hits(lab, asserting));
test('the cache passes more of http-cache-tests than Squid', () => conformance(lab, asserting));
test('a repeat over HTTPS saves 99%, and a bad certificate stays bad', () => opening(lab, asserting));
