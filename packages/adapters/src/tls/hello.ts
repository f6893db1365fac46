/** What a ClientHello says about whether its connection can be intercepted. */
import type { ClientHello } from '@wanopt/config/plain';

const EXTENSION = {
  signatureAlgorithms: 13,
  serverCertificateType: 20,
  sessionTicket: 35,
  preSharedKey: 41,
  supportedVersions: 43,
  signatureAlgorithmsCert: 50,
};
const X509_CERTIFICATE = 0;
const TLS_1_3 = 0x0304;
const ECDSA_WITH_SHA2 = [0x0403, 0x0503, 0x0603];

/** The ranges of TLS 1.2 suites that authenticate by a pre-shared key (RFC 4279, 5487, 5489, 6655, 7905 and 8442). */
const PSK_SUITES = [
  [0x008a, 0x0095],
  [0x00a8, 0x00b9],
  [0xc033, 0xc03b],
  [0xc0a4, 0xc0ab],
  [0xccab, 0xccae],
  [0xd001, 0xd005],
] as const;

/** By their ALPN names: protocols that need the server's own certificate or session keys. */
const END_TO_END_PROTOCOLS = ['acme-tls/1', 'ntske/1', 'postgresql'];

function codesIn(list: Buffer | undefined, start: number): number[] {
  const codes = [];
  for (let at = start; list && at + 2 <= list.length; at += 2) codes.push(list.readUInt16BE(at));
  return codes;
}

/** The identities in TLS 1.3's pre_shared_key extension (RFC 8446, section 4.2.11). */
function pskIdentities({ extensions }: ClientHello): { identity: Buffer; age: number }[] {
  const data = extensions.get(EXTENSION.preSharedKey);
  if (!data || data.length < 2) return [];
  const list = data.subarray(2, 2 + data.readUInt16BE(0));
  const identities = [];
  for (let at = 0; at + 2 <= list.length;) {
    const end = at + 2 + list.readUInt16BE(at);
    if (end + 4 > list.length) break;
    identities.push({ identity: list.subarray(at + 2, end), age: list.readUInt32BE(end) });
    at = end + 4;
  }
  return identities;
}

/** The session tickets that it offers to resume, in either version. */
export function ticketsOf(hello: ClientHello): Buffer[] {
  const older = hello.extensions.get(EXTENSION.sessionTicket);
  return [...pskIdentities(hello).map(({ identity }) => identity), ...(older?.length ? [older] : [])];
}

/** A client that lists its versions sends a random session id when it has no session (RFC 8446, appendix D.4). */
export const mayHaveRandomSessionId = ({ extensions }: ClientHello): boolean =>
  extensions.has(EXTENSION.supportedVersions);

export const offersTls13 = ({ extensions }: ClientHello): boolean =>
  codesIn(extensions.get(EXTENSION.supportedVersions), 1).includes(TLS_1_3);

/** Whether the client says that it can verify a certificate that was signed with ECDSA. */
export function verifiesEcdsa({ extensions }: ClientHello): boolean {
  const list = extensions.get(EXTENSION.signatureAlgorithmsCert) ?? extensions.get(EXTENSION.signatureAlgorithms);
  return codesIn(list, 2).some((scheme) => ECDSA_WITH_SHA2.includes(scheme));
}

/** Why no certificate of ours would do, even if a handshake with it began well. */
export function needForRealServer(hello: ClientHello): string | undefined {
  const protocol = hello.protocols.find((offered) => END_TO_END_PROTOCOLS.includes(offered));
  if (protocol) return `the protocol ${protocol} is bound to the server's own TLS`;

  const isPskSuite = (suite: number): boolean => PSK_SUITES.some(([first, last]) => suite >= first && suite <= last);
  // Only a key that came from no earlier session has an age of zero.
  const hasExternalKey = pskIdentities(hello).some(({ age }) => age === 0);
  if (hasExternalKey || codesIn(hello.cipherSuites, 0).some(isPskSuite)) return 'the client offers a pre-shared key';

  const certificateTypes = hello.extensions.get(EXTENSION.serverCertificateType);
  if (certificateTypes?.includes(X509_CERTIFICATE, 1) === false) return 'the client takes no X.509 certificate';
  return undefined;
}
