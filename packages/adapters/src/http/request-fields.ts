/** What a request's header fields say about who sent it. An invisible cache cannot count on servers to send `Vary`. */
import { type Field, has, type Request } from './head.js';

/** Ordinary clients send these, and servers do not tell users apart by them. */
const HARMLESS = new Set([
  ...['host', 'connection', 'keep-alive', 'proxy-connection', 'te', 'via', 'content-length'],
  ...['accept', 'accept-charset', 'accept-encoding', 'accept-language', 'user-agent', 'ua-cpu', 'referer'],
  ...['cache-control', 'pragma', 'range', 'if-range', 'if-none-match', 'if-modified-since'],
  ...['dnt', 'sec-gpc', 'priority', 'purpose', 'sec-purpose', 'upgrade-insecure-requests'],
]);
const HARMLESS_FAMILIES = /^sec-(fetch|ch)-/;

const CREDENTIAL_NAME = new RegExp(
  [
    'auth|token|key|secret|pass|pwd|cred|bearer|jwt|ticket|sess|login|sso|saml|cert|licen[cs]e|cookie2',
    'sign|hmac|nonce|otp|[cx]srf|access',
    'user|account|tenant|identity|principal|impersonat|(client|app)[-_]?id|(^|[-_])[su]id$',
    'e-?mail|role|group|customer|consumer|device[-_]?id',
  ].join('|'),
);
/** A scheme of `Authorization`, or a JSON Web Token. */
const CREDENTIAL_VALUE = /^(bearer|basic|token) \S+$|^eyJ[\w-]+\./i;

/** These may change the response, but a server takes them any number of times. */
const REUSABLE = ['cookie', 'origin', 'x-requested-with', 'x-forwarded-for', 'forwarded', 'content-type'];
const REUSABLE_LOGIN = /^(basic|bearer) /i;

function isHarmless([name]: Field): boolean {
  const lowerCase = name.toLowerCase();
  return HARMLESS.has(lowerCase) || HARMLESS_FAMILIES.test(lowerCase);
}

/** Whether it has only fields that are known to be harmless. A cookie is not. */
export const isOrdinary = (request: Request): boolean => request.fields.every(isHarmless);

/** Whether it has `Authorization`, or a field that may stand in its place. Cookies have rules of their own. */
export const hasCredentials = ({ fields }: Request): boolean =>
  fields.some(
    (field) => !isHarmless(field) && (CREDENTIAL_NAME.test(field[0].toLowerCase()) || CREDENTIAL_VALUE.test(field[1])),
  );

/** Whether its fields may be changed and sent twice. An unknown one may be a signature, or good for one use only. */
export const isRepeatable = ({ fields }: Request): boolean =>
  fields.every((field) => {
    const name = field[0].toLowerCase();
    return isHarmless(field) || REUSABLE.includes(name) || (name === 'authorization' && REUSABLE_LOGIN.test(field[1]));
  });

/** Many frameworks take the method from one of these fields. */
export const overridesMethod = (request: Request): boolean =>
  has(request, 'x-http-method-override', 'x-http-method', 'x-method-override');
