/** OpenAPI 3.1, made from the schemas that check each request, so that it cannot drift from them. */
import {
  API_PREFIX,
  confirming,
  HOLDERS,
  isConfirmable,
  isRemote,
  type Operation,
  OPERATION_GROUPS,
} from '@wanopt/config';
import { z } from 'zod';

const JSON_TYPE = 'application/json';
const SITE = { name: 'site', in: 'query', description: 'Have this managed site do it', schema: { type: 'string' } };

function schemaOf(schema: z.ZodType, io: 'input' | 'output'): z.core.JSONSchema.BaseSchema {
  const described = z.toJSONSchema(schema, {
    io,
    override: ({ jsonSchema }) => {
      if (jsonSchema.format === 'date-time') delete jsonSchema.pattern;
      // A later release may add to an answer.
      if (io === 'output' && jsonSchema.additionalProperties === false) delete jsonSchema.additionalProperties;
    },
  });
  delete described.$schema;
  return described;
}

function describe(
  method: string,
  path: string,
  { permission, summary, request, response, produces }: Operation,
): object {
  const whole = isConfirmable(`${method} ${path}`) ? z.object({ ...request.shape, ...confirming.shape }) : request;
  const { properties = {}, required = [] } = schemaOf(whole, 'input');
  const placeOf = (name: string): string =>
    path.split('/').includes(`:${name}`) ? 'path' : method === 'POST' || method === 'PUT' ? 'body' : 'query';
  const fields = Object.entries(properties);
  const inBody = fields.filter(([name]) => placeOf(name) === 'body');
  const body = {
    type: 'object',
    properties: Object.fromEntries(inBody),
    required: required.filter((name) => placeOf(name) === 'body'),
    additionalProperties: false,
  };
  const answer = schemaOf(response, 'output');
  return {
    operationId: method.toLowerCase() + path.replace(/[/:-]+(\w)/g, (_, first: string) => first.toUpperCase()),
    summary,
    ...(permission === 'open' ? { security: [] } : { description: `Roles: ${HOLDERS[permission].join(', ')}.` }),
    parameters: [
      ...fields.flatMap(([name, schema]) =>
        placeOf(name) === 'body' ? [] : { name, in: placeOf(name), required: required.includes(name), schema },
      ),
      ...(isRemote(`${method} ${path}`) ? [SITE] : []),
    ],
    ...(inBody.length && {
      requestBody: { required: body.required.length > 0, content: { [JSON_TYPE]: { schema: body } } },
    }),
    responses: {
      200: {
        description: answer.description ?? 'Done',
        content: {
          ...(answer.type !== 'string' && { [JSON_TYPE]: { schema: answer } }),
          ...(produces && { [produces]: {} }),
        },
      },
      default: { $ref: '#/components/responses/refusal' },
    },
  };
}

export function describeApi(version: string): object {
  const paths: Record<string, Record<string, object>> = {};
  for (const [tag, operations] of Object.entries(OPERATION_GROUPS)) {
    for (const [key, operation] of Object.entries<Operation>(operations)) {
      const [method, path] = key.split(' ') as [string, string];
      const methods = (paths[API_PREFIX + path.replace(/:(\w+)/g, '{$1}')] ??= {});
      methods[method.toLowerCase()] = { tags: [tag], ...describe(method, path, operation) };
    }
  }
  const error = z.object({ error: z.string().describe('One line: the cause, then the remedy') });
  return {
    openapi: '3.1.0',
    info: { title: 'wanopt', version },
    security: [{ token: [] }],
    paths,
    components: {
      securitySchemes: { token: { type: 'http', scheme: 'bearer', description: 'From `wanopt token add`' } },
      responses: {
        refusal: {
          description:
            'Nothing has changed. 400: bad input. 401: not signed in. 403: not for this role. 404: no such record. ' +
            '409: the record has changed, or is there already. 429: too soon. ' +
            '502: another site did not answer, and may have done as asked',
          content: { [JSON_TYPE]: { schema: schemaOf(error, 'output') } },
        },
      },
    },
  };
}
