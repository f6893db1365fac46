/** The three KMIP operations that a repository's key needs. Tags and values are from OASIS KMIP 1.2, section 9.1.3. */
import { enumeration, find, integer, KmipError, structure, text } from './ttlv.js';

const TAG = {
  attribute: 0x420008,
  attributeName: 0x42000a,
  attributeValue: 0x42000b,
  batchCount: 0x42000d,
  batchItem: 0x42000f,
  keyBlock: 0x420040,
  keyFormatType: 0x420042,
  keyMaterial: 0x420043,
  keyValue: 0x420045,
  objectType: 0x420057,
  operation: 0x42005c,
  protocolVersion: 0x420069,
  major: 0x42006a,
  minor: 0x42006b,
  requestHeader: 0x420077,
  requestMessage: 0x420078,
  requestPayload: 0x420079,
  responseMessage: 0x42007b,
  responsePayload: 0x42007c,
  resultMessage: 0x42007d,
  resultReason: 0x42007e,
  resultStatus: 0x42007f,
  symmetricKey: 0x42008f,
  templateAttribute: 0x420091,
  uniqueIdentifier: 0x420094,
};
const OPERATION = { create: 0x01, get: 0x0a, activate: 0x12 };
const [SYMMETRIC_KEY, AES, RAW, ENCRYPT_AND_DECRYPT, ITEM_NOT_FOUND] = [2, 3, 1, 0x4 | 0x8, 1];
const KEY_BYTES = 32;
const MAX_ID_BYTES = 255;

/** The server answered, and has no key of that id. */
export class NoSuchKey extends KmipError {}

function request(operation: number, ...payload: Buffer[]): Buffer {
  const version = structure(TAG.protocolVersion, integer(TAG.major, 1), integer(TAG.minor, 2));
  return structure(
    TAG.requestMessage,
    structure(TAG.requestHeader, version, integer(TAG.batchCount, 1)),
    structure(TAG.batchItem, enumeration(TAG.operation, operation), structure(TAG.requestPayload, ...payload)),
  );
}

export function createRequest(): Buffer {
  const attribute = (name: string, value: Buffer): Buffer =>
    structure(TAG.attribute, text(TAG.attributeName, name), value);
  return request(
    OPERATION.create,
    enumeration(TAG.objectType, SYMMETRIC_KEY),
    structure(
      TAG.templateAttribute,
      attribute('Cryptographic Algorithm', enumeration(TAG.attributeValue, AES)),
      attribute('Cryptographic Length', integer(TAG.attributeValue, 8 * KEY_BYTES)),
      attribute('Cryptographic Usage Mask', integer(TAG.attributeValue, ENCRYPT_AND_DECRYPT)),
    ),
  );
}

export const activateRequest = (id: string): Buffer => request(OPERATION.activate, text(TAG.uniqueIdentifier, id));
export const getRequest = (id: string): Buffer =>
  request(OPERATION.get, text(TAG.uniqueIdentifier, id), enumeration(TAG.keyFormatType, RAW));

function payloadOf(response: Buffer): Buffer {
  const field = (tag: number): Buffer | undefined => find(response, TAG.responseMessage, TAG.batchItem, tag);
  const [status, reason] = [field(TAG.resultStatus), field(TAG.resultReason)].map((value) =>
    value?.length === 4 ? value.readUInt32BE() : undefined,
  );
  if (status === undefined) throw new KmipError('its answer is not KMIP');
  if (status === 0) return field(TAG.responsePayload) ?? Buffer.alloc(0);
  const said = field(TAG.resultMessage)
    ?.toString('latin1', 0, 200)
    .replace(/[^ -~]/g, '?')
    .replace(/\.$/, '');
  throw new (reason === ITEM_NOT_FOUND ? NoSuchKey : KmipError)(`it refused: ${said ?? `reason ${reason}`}`);
}

export function readId(response: Buffer): string {
  const id = find(payloadOf(response), TAG.uniqueIdentifier);
  if (!id?.length || id.length > MAX_ID_BYTES) throw new KmipError('its answer names no key');
  return id.toString();
}

export function readKey(response: Buffer): Buffer {
  const key = find(payloadOf(response), TAG.symmetricKey, TAG.keyBlock, TAG.keyValue, TAG.keyMaterial);
  if (key?.length !== KEY_BYTES) throw new KmipError('its answer holds no plain 256-bit key');
  return Buffer.from(key);
}
