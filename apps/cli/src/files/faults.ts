import { Refusal } from '@wanopt/config/plain';
import { BadFile, type Fault, type FileKind } from '@wanopt/dedup/files';
import type { Input } from './input.js';

type Role = 'signature' | 'delta';

const USAGE = { signature: '`wanopt delta SIGNATURE NEW DELTA`', delta: '`wanopt patch BASIS DELTA NEW`' };
const RIGHT_BASIS = 'Give the old file that the delta was made from.';

/** Returns a rejection handler that turns what is wrong with `file` into a refusal. */
export function explainFault(role: Role, file: Input, basis?: Input): (error: unknown) => never {
  return (error) => {
    throw error instanceof BadFile ? new Refusal(describe(error.fault, role, file.name, basis?.name)) : error;
  };
}

function describe(fault: Fault, role: Role, file: string, basis = 'the basis'): string {
  const again = `Copy it again, or make it again with \`wanopt ${role}\`.`;
  switch (fault.kind) {
    case 'truncated':
      return `the ${role} in ${file} is truncated: it stops after ${fault.atByte} bytes. ${again}`;
    case 'corrupt':
      return `the ${role} in ${file} is corrupt: ${fault.reason}. ${again}`;
    case 'version':
      return `the ${role} in ${file} has format version ${fault.version}. Make it again with this wanopt, or upgrade.`;
    case 'misused':
      return `${file} ${describeMisuse(fault.found, role)}`;
    case 'short-basis':
      return `${basis} is too short for this delta, which copies up to byte ${fault.neededBytes}. ${RIGHT_BASIS}`;
    case 'wrong-basis':
      return `${basis} is not this delta's basis: the result fails its SHA-256. ${RIGHT_BASIS}`;
  }
}

function describeMisuse(found: FileKind, role: Role): string {
  if (found === 'empty') return `is empty, not a ${role}. Check the command that wrote it.`;
  if (found === 'rdiff-signature' && role === 'signature') {
    return 'is a signature from rdiff, whose blocks are cut differently. Make one with `wanopt signature`.';
  }
  if (found !== 'other') return `is a ${found === 'delta' ? found : 'signature'}, not a ${role}. Run ${USAGE[role]}.`;
  const otherwise = role === 'signature' ? ', or give the old file with --basis' : '';
  return `is not a ${role}. Check the order, ${USAGE[role]}${otherwise}.`;
}
