/**
 * Tells errors that mean stored bytes are lost from those that say nothing about them. Only the kinds listed here may
 * cost data. Any other error, known or not, leaves the data for another try.
 */

/** The file is gone, is no file, or the disk cannot read it. The last two are a filesystem's EBADMSG and EUCLEAN. */
const LOSS_CODES = ['ENOENT', 'ENOTDIR', 'EISDIR', 'EIO', 'Unknown system error -74', 'Unknown system error -117'];
const SHORTAGE_CODES = ['EMFILE', 'ENFILE', 'ENOMEM', 'ENOBUFS', 'EAGAIN', 'EINTR', 'EBUSY'];

/** LevelDB has only messages: its own kind of error, a path that may hold any words, and then the system's text. */
const LEVELDB = {
  corruption: /^(Corruption|NotFound|Invalid argument):/,
  brokenFile: /^IO error:.*: (No such file or directory|(Is|Not) a directory|Invalid argument|File ?name too long)$/is,
  shortage: /^IO error:.*: (Too many open files.*|.* memory|.* temporarily unavailable|Interrupted system call)$/is,
};

/** Stored bytes were read, and are not what was written. */
export class DamagedData extends Error {}

export function rootCause(error: unknown): NodeJS.ErrnoException {
  if (!(error instanceof Error)) return new Error(String(error));
  return error.cause ? rootCause(error.cause) : error;
}

export function isDataLoss(error: unknown): boolean {
  return error instanceof DamagedData || LOSS_CODES.includes(rootCause(error).code ?? '');
}

/** For `catch`: lost data gives undefined, and any other error is thrown again. */
export function ignoreDataLoss(error: unknown): undefined {
  if (isDataLoss(error)) return undefined;
  throw error;
}

/** The host lacks descriptors or memory just now, and the same call may well succeed in a moment. */
export function isShortage(error: unknown): boolean {
  const { code = '', message } = rootCause(error);
  return SHORTAGE_CODES.includes(code) || LEVELDB.shortage.test(message);
}

/** The catalog itself is broken, so that only a new one will do. */
export function isCatalogCorruption(error: unknown): boolean {
  const { code, message } = rootCause(error);
  // A catalog that another process has locked is not ours to replace.
  return code !== 'LEVEL_LOCKED' && (LEVELDB.corruption.test(message) || LEVELDB.brokenFile.test(message));
}

export const isLevelError = (error: unknown): boolean =>
  String((error as NodeJS.ErrnoException).code).startsWith('LEVEL_');
