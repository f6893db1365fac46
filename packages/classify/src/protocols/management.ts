/** SNMP and syslog. */
import { type Head, within } from '../head.js';
import { INTEGER, SEQUENCE, valueAt } from './directory.js';

const OCTET_STRING = 0x04;
/** From GetRequest to Report (RFC 3416, section 3). */
const SNMP_PDUS = { first: 0xa0, last: 0xa8 };
const MAX_PRIORITY = 191;

/** A version, and then a community and a PDU (RFC 1157, RFC 1901) or the header of version 3 (RFC 3412, section 6). */
export function isSnmpMessage(head: Head): boolean {
  if (head.u8(0) !== SEQUENCE || !(head.u8(1) <= 0x84)) return false;
  const versionAt = valueAt(head, 0);
  if (head.u8(versionAt) !== INTEGER || head.u8(versionAt + 1) !== 1) return false;
  const version = head.u8(versionAt + 2);
  const next = versionAt + 3;
  if (version === 3) return head.u8(next) === SEQUENCE && head.u8(valueAt(head, next)) === INTEGER;
  if (!(version <= 1) || head.u8(next) !== OCTET_STRING) return false;
  const communityAt = valueAt(head, next);
  return within(head.u8(communityAt + head.u8(Math.max(next + 1, communityAt - 1))), SNMP_PDUS.first, SNMP_PDUS.last);
}

/** Where the run of at most `most` digits ends that starts at `start`. */
function digitsEnd(head: Head, start: number, most: number): number {
  let at = start;
  while (at < start + most && within(head.u8(at), 0x30, 0x39)) at++;
  return at;
}

/** A priority such as `<34>`, and then text. Devices differ in all that follows it (RFC 3164, RFC 5424). */
export function isSyslogMessage(head: Head, start = 0): boolean {
  if (!head.has('<', start)) return false;
  const end = digitsEnd(head, start + 1, 3);
  let priority = 0;
  for (let at = start + 1; at < end; at++) priority = 10 * priority + head.u8(at) - 0x30;
  if (end === start + 1 || priority > MAX_PRIORITY || !head.has('>', end)) return false;
  return [1, 2, 3].every((offset) => within(head.u8(end + offset), 0x20, 0x7e));
}

/** On TCP the message may follow its length (RFC 6587, section 3.4.1). */
export function isSyslogStream(head: Head): boolean {
  const end = digitsEnd(head, 0, 6);
  return end ? head.has(' ', end) && isSyslogMessage(head, end + 1) : isSyslogMessage(head);
}
