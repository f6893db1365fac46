/** What a hub and its sites say to each other. The hub asks; a site tells it when there is something to ask for. */
import { type Author, ROLES, siteReport } from '@wanopt/config';
import { z } from 'zod';
import { printable } from '../operator.js';

const word = z.string().transform(printable);
const author = z.object({ who: word, via: word, from: word });

const offer = z.object({
  version: z.int().positive(),
  author,
  /** Read only when it is taken, so that a fault in it is reported as any other. */
  shared: z.unknown(),
});

export type Offer = z.infer<typeof offer>;

/** The answer is null from a site that the asker does not manage. `offered` names the latest offer that the site has. */
export const SYNC = {
  name: 'fleet.sync',
  question: z.object({ offer: offer.optional() }),
  answer: z.object({ offered: z.string(), report: siteReport }).nullable(),
};

export const NEWS = { name: 'fleet.news', question: z.object({}), answer: z.object({}) };

const record = z.record(z.string(), z.unknown()).nullable();

const changes = z.array(z.object({ record: word, before: record, after: record }));

/**
 * A site's proof that it can be managed. The padding is random, so that it crosses in full both ways. With `dialBack`, the
 * hub first makes a new connection to the site, and refuses the call if it cannot.
 */
export const CHECK = {
  name: 'fleet.check',
  question: z.object({ padding: z.string(), dialBack: z.boolean() }),
  answer: z.object({ padding: z.string() }),
};

/** A site has reverted a change that came through the hub. */
export const REVERTED = {
  name: 'fleet.reverted',
  question: z.object({
    id: word,
    action: z.string().transform((text) => text.replace(/\p{C}/gu, '').slice(0, 1000)),
    changes,
  }),
  answer: z.object({}),
};

/** A request to the site's API. */
export const REQUEST = {
  name: 'fleet.request',
  question: z.object({
    caller: author.extend({ role: z.enum(ROLES) }),
    method: z.enum(['GET', 'POST', 'PUT', 'DELETE']),
    url: z.string().startsWith('/'),
    body: z.string().optional(),
  }),
  answer: z.object({
    status: z.int(),
    /** Text; or, with a `fileName`, bytes in base64. */
    body: z.string(),
    fileName: z.string().optional(),
    changes,
  }),
};

/** A user of the hub, as a site's audit has them. */
export const visitorOf = (hub: string, { who, via, from }: z.infer<typeof author>): Author => ({
  who,
  via: 'hub',
  from: `${hub}: ${via}, ${from}`,
});
