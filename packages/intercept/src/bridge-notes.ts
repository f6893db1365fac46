/**
 * What must be known about the bridge after a crash or a reboot, kept in a small file. This module needs no addon and
 * no database, so that forwarding can be restored when nothing else works.
 */
import { closeSync, fsyncSync, openSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { forwardLinkLocalFrames, inspect, makeBridge, OWN_BRIDGE, type Ports, rejoin } from './links.js';

export interface BridgeNotes extends Ports {
  /** wanopt made the bridge, so nothing else will make it after a reboot. */
  isOurs: boolean;
  /** How the owner had the ports set. */
  forwardMasks?: Record<string, number>;
}

/** Undefined if the file is missing or damaged, or is about other ports than those given. */
export function readNotes(file: string, ports?: Ports): BridgeNotes | undefined {
  try {
    const notes = JSON.parse(readFileSync(file, 'utf8')) as BridgeNotes;
    if (typeof notes.lan !== 'string' || typeof notes.wan !== 'string') return undefined;
    const namesOf = ({ lan, wan }: Ports): string => [lan, wan].sort().join();
    return !ports || namesOf(notes) === namesOf(ports) ? notes : undefined;
  } catch {
    return undefined;
  }
}

/** A power cut leaves either the old notes or the new ones. */
export function writeNotes(file: string, notes: BridgeNotes): void {
  const draft = `${file}.new`;
  try {
    writeFileSync(draft, JSON.stringify(notes), { flush: true });
    renameSync(draft, file);
    const folder = openSync(dirname(file), 'r');
    try {
      fsyncSync(folder);
    } finally {
      closeSync(folder);
    }
  } catch {
    // A full disk is no reason to leave traffic unoptimized. The old notes stay, and the next start writes them again.
  }
}

export function deleteNotes(file: string): void {
  rmSync(file, { force: true });
}

/** Makes wanopt's own bridge if the notes say that there should be one. Rejects with a `BridgeError` if it cannot. */
export async function restoreForwarding(notes: BridgeNotes | undefined): Promise<void> {
  if (!notes?.isOurs) return;
  await rejoin(notes);
  const cabling = await inspect(notes);
  if (cabling.bridge) return;
  await makeBridge(cabling);
  // LACP and STP must cross as well, or the neighbours may not use the link.
  const restored = await inspect(notes);
  if (restored.bridge?.ifname === OWN_BRIDGE) await forwardLinkLocalFrames(restored);
}
