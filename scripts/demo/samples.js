import { closeSync, openSync, readSync, statSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import { edited, KiB, MiB, noise } from '../../test/harness/data.js';
import { Problem } from '../setup/steps.js';

/** Each file crosses a slow link up to four times, so these keep the demo to about a minute. */
export const MAX_FILES = 10;
export const MAX_TOTAL_BYTES = 96 * MiB;

const EDITS = { oneInBytes: 64 * KiB, fewest: 3, most: 500 };
const CAUSES = { ENOENT: 'there is no such file', ENOTDIR: 'there is no such file', EACCES: 'this user may not' };

/** Reads each file, or its start if they are too large together, and makes its edited copy in memory. */
export function chooseSamples(paths, folder) {
  if (paths.length > MAX_FILES) {
    throw new Problem(`${paths.length} files would take too long. Name up to ${MAX_FILES}, or pack them with tar.`);
  }
  const files = paths.map((path) => inspect(resolve(folder, path)));
  let spareBytes = MAX_TOTAL_BYTES;
  // Small files first, so that what they leave of their share goes to the large ones.
  for (const [i, file] of files.toSorted((a, b) => a.fileBytes - b.fileBytes).entries()) {
    file.original = readStart(file.path, Math.min(file.fileBytes, Math.floor(spareBytes / (files.length - i))));
    spareBytes -= file.original.length;
  }
  return files.map(({ path, fileBytes, original }) => ({
    name: basename(path),
    fileBytes,
    original,
    ...edit(original),
  }));
}

function reading(path, work) {
  try {
    return work();
  } catch ({ code }) {
    throw new Problem(`cannot read ${path}: ${CAUSES[code] ?? code}. Name a file that you can read.`);
  }
}

function inspect(path) {
  const stats = reading(path, () => statSync(path));
  if (stats.isDirectory()) throw new Problem(`${path} is a folder. Name files in it, or pack it with tar.`);
  if (!stats.isFile()) throw new Problem(`${path} is not a regular file. Save its content in one.`);
  if (!stats.size) throw new Problem(`${path} is empty. Name a file with something in it.`);
  return { path, fileBytes: stats.size };
}

function readStart(path, wantedBytes) {
  return reading(path, () => {
    const bytes = Buffer.alloc(wantedBytes);
    const fd = openSync(path, 'r');
    let at = 0;
    for (let count = 1; count && at < wantedBytes; at += count) count = readSync(fd, bytes, at, wantedBytes - at, at);
    closeSync(fd);
    return bytes.subarray(0, at);
  });
}

function edit(original) {
  const wanted = Math.min(EDITS.most, Math.max(EDITS.fewest, Math.round(original.length / EDITS.oneInBytes)));
  const edits = Math.min(wanted, Math.ceil(original.length / KiB));
  const head = original.subarray(0, 64 * KiB);
  const isText = !head.includes(0) && head.toString('latin1').split('\n').length > head.length / 200 + 1;
  return { edits, revised: isText ? editedText(original, edits) : edited(original, edits) };
}

/** As a person would edit it: by turns a line is added, a line is rewritten, and a line is deleted. */
function editedText(original, count) {
  const stretch = Math.floor(original.length / count);
  const parts = [];
  let from = 0;
  for (let i = 0; i < count; i++) {
    const dice = noise(12, `line ${i}`);
    const spot = i * stretch + (dice.readUInt32LE() % stretch);
    const start = Math.max(from, original.lastIndexOf('\n', spot) + 1);
    const end = original.indexOf('\n', start) + 1 || original.length;
    const line = original.toString('latin1', start, end);
    const word = dice.toString('hex', 4);
    const added = `Revision ${i + 1}: checked against case ${word}, and the limit is now ${dice.readUInt16LE()}.\n`;
    const replacement = [added + line, line.replace(/\w+|$/, `renamed_${word}`), ''][i % 3];
    parts.push(original.subarray(from, start), Buffer.from(replacement, 'latin1'));
    from = end;
  }
  return Buffer.concat([...parts, original.subarray(from)]);
}
