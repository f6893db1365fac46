import { getSystemErrorMap } from 'node:util';
import { Refusal } from '@wanopt/config/plain';

export const IS_DIRECTORY = 'it is a directory. Name a file.';

const NO_PERMISSION = 'permission denied. Check the permissions of the file and of its directory.';
const EXPLANATIONS: Record<string, string> = {
  ENOENT: 'no such file or directory. Check the path.',
  ENOTDIR: 'part of its path is not a directory. Check the path.',
  EISDIR: IS_DIRECTORY,
  EACCES: NO_PERMISSION,
  EPERM: NO_PERMISSION,
  EROFS: 'the file system is read-only. Write somewhere else.',
  ENOSPC: 'the disk is full. Free some space, or write somewhere else.',
  EDQUOT: 'the disk quota is used up. Free some space, or write somewhere else.',
  EFBIG: 'it would pass the limit on file size. Raise `ulimit -f`, or write somewhere else.',
  EPIPE: 'the reader closed the pipe before the end. Check the command that reads it.',
};

/** Turns a failed system call into a refusal. Any other error is returned as it is. */
export function explainSystemError(error: unknown, verb: 'read' | 'write', name: string): unknown {
  const { code, errno } = error as NodeJS.ErrnoException;
  if (code === undefined || errno === undefined) return error;
  const explanation =
    EXPLANATIONS[code] ?? `${getSystemErrorMap().get(errno)?.[1] ?? code}. Check the path and its device.`;
  return new Refusal(`cannot ${verb} ${name}: ${explanation}`);
}
