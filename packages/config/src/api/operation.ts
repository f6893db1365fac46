import { z } from 'zod';
import { ANY_REVISION } from '../calls.js';
import type { Permission } from './roles.js';

/** One thing that can be asked of an appliance. Its request is the path's parameters with the body, or else the query. */
export interface Operation<Response extends z.ZodType = z.ZodType, Request extends z.ZodObject = z.ZodObject> {
  permission: Permission;
  /** Also what the audit calls it. */
  summary: string;
  response: Response;
  request: Request;
  /** The media type of an answer that is not JSON, or is not with `format=csv`. */
  produces?: string;
}

const nothing = z.strictObject({});

export function operation<Response extends z.ZodType, Request extends z.ZodObject = typeof nothing>(
  permission: Permission,
  summary: string,
  response: Response,
  request: Request = nothing as z.ZodObject as Request,
): Operation<Response, Request> {
  return { permission, summary, response, request };
}

export const time = z.iso.datetime();
export const revision = z.string().describe('Changes whenever the record does. An edit sends it back');

export const revisionField = z
  .string(`send the revision that came with the record, or "${ANY_REVISION}" to overwrite whatever is there.`)
  .describe(`The record's, when it was read: the edit is refused if it has changed since. "${ANY_REVISION}" fits any`);

export const pathFaults = z
  .array(z.object({ code: z.enum(['diversion-failed', 'forwarding-blocked']), cause: z.string(), remedy: z.string() }))
  .optional()
  .describe(
    'What the self-check or real handshakes have found wrong. One family, or some servers, may still be optimized',
  );

/** For the answer to a change that was made, but may not do what was meant. */
export const warned = { warning: z.string().optional() };
