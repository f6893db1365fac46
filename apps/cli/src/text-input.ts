import { createReadStream } from 'node:fs';
import { createInterface } from 'node:readline/promises';
import { Writable } from 'node:stream';
import { decodeText, formatSize, KiB, quoted, Refusal } from '@wanopt/config/plain';

const MAX_TEXT_BYTES = 768 * KiB;

/** A file, or stdin for `-`, however an editor has saved it. */
export async function readText(path: string, maxBytes = MAX_TEXT_BYTES): Promise<string> {
  const chunks: Buffer[] = [];
  let length = 0;
  try {
    for await (const chunk of (path === '-' ? process.stdin : createReadStream(path)) as AsyncIterable<Buffer>) {
      chunks.push(chunk);
      if ((length += chunk.length) > maxBytes) break;
    }
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw new Refusal(`cannot read ${quoted(path)} (${code}). Check its name and owner.`);
  }
  if (length <= maxBytes) return decodeText(Buffer.concat(chunks));
  throw new Refusal(`${quoted(path)} is too large: over ${formatSize(maxBytes)}. Check that it is the right file.`);
}

/** Asks twice on a terminal, and else takes the first line of stdin. An argument would show in `ps` and in history. */
export async function readPassword(): Promise<string> {
  if (!process.stdin.isTTY) return (await readText('-')).split('\n')[0]!;
  const unseen = new Writable({ write: (_chunk, _encoding, done) => done() });
  const terminal = createInterface({ input: process.stdin, output: unseen, terminal: true, historySize: 0 });
  const lines = terminal[Symbol.asyncIterator]();
  const ask = async (prompt: string): Promise<string> => {
    process.stderr.write(prompt);
    const line = await lines.next();
    process.stderr.write('\n');
    if (line.done) throw new Refusal('no password was given. Nothing has changed.');
    return line.value;
  };
  try {
    const password = await ask('Password: ');
    if (password === (await ask('Again: '))) return password;
    throw new Refusal('the two passwords differ. Try again.');
  } finally {
    terminal.close();
  }
}
