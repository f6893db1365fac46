/**
 * The self-check plays a host on each side of the bridge. Its frames enter a port as if they had come by the cable, meet
 * all of this host's rules and routes, and are taken just before they would leave. These are its parts of the tables.
 */
import { LOG_GROUP } from '../marks.js';
import { hook } from '../rule-parts.js';

/** The MAC address of the simulated host on each side. They are locally administered, and never leave this host. */
export const CHECK_MAC = { lan: '02:77:a0:00:01:01', wan: '02:77:a0:00:01:02' };

/** The tap by which they enter. */
export const INJECTOR_NAME = 'wanopt-check';

export const FROM_CHECK = `ether saddr { ${CHECK_MAC.lan}, ${CHECK_MAC.wan} }`;
export const TO_CHECK = `ether daddr ${CHECK_MAC.lan}`;

/** The prefix of the packets that the rules hand back to the self-check. */
export const CHECK_PREFIX = 'check';

/** A chain of the netdev family. It comes last, so that the owner's rules on that port have had their say. */
export const captureChain = (side: keyof typeof CHECK_MAC, port: string): string =>
  hook(`check_${side}`, `egress device "${port}"`, 1000, [
    `ether daddr ${CHECK_MAC[side]} log prefix "${CHECK_PREFIX}" group ${LOG_GROUP.check} queue-threshold 1 drop`,
  ]);
