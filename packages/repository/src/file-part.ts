import { open } from 'node:fs/promises';
import { ignoreDataLoss } from './faults.js';

/** Gives fewer bytes, or none, if they are lost. Rejects if they cannot be read for another reason. */
export async function readFilePart(path: string, position: number, length: number): Promise<Buffer> {
  const bytes = Buffer.allocUnsafe(length);
  const file = await open(path).catch(ignoreDataLoss);
  try {
    const read = await file?.read(bytes, 0, length, position).catch(ignoreDataLoss);
    return bytes.subarray(0, read?.bytesRead ?? 0);
  } finally {
    await file?.close();
  }
}
