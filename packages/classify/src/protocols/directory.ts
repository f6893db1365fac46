/** LDAP and Kerberos, which are both written in ASN.1's tags, lengths and values. */
import { type Head, within } from '../head.js';

export const [INTEGER, SEQUENCE] = [0x02, 0x30];
const LDAP_REQUESTS = { bind: 0x60, search: 0x63, extended: 0x77 };
const KERBEROS_REQUESTS = { authentication: 0x6a, ticket: 0x6c };
/** Field 1, the version, is the integer 5. */
const KERBEROS_5 = '\xa1\x03\x02\x01\x05';

/** Where the value begins, of the element whose tag is at `at`. */
export const valueAt = (head: Head, at: number): number =>
  at + 2 + (head.u8(at + 1) > 0x80 ? head.u8(at + 1) - 0x80 : 0);

/** A message's id, and then its operation (RFC 4511, section 4.1.1). */
export function isLdapRequest(head: Head): boolean {
  if (head.u8(0) !== SEQUENCE || !(head.u8(1) <= 0x84)) return false;
  const id = valueAt(head, 0);
  if (head.u8(id) !== INTEGER || !within(head.u8(id + 1), 1, 4)) return false;
  return Object.values(LDAP_REQUESTS).includes(head.u8(id + 2 + head.u8(id + 1)));
}

/** RFC 4120, section 5.4.1. */
export function isKerberosRequest(head: Head, start: number): boolean {
  if (!Object.values(KERBEROS_REQUESTS).includes(head.u8(start))) return false;
  const body = valueAt(head, start);
  return head.u8(body) === SEQUENCE && head.has(KERBEROS_5, valueAt(head, body));
}
