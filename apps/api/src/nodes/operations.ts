import type { Answer, NODES, Request } from '@wanopt/config';
import type { Handler } from '../http/handlers.js';
import type { Services } from '../services.js';

type NodeHandlers = { [Key in keyof typeof NODES]: Handler<Request<Key>, Answer<Key>> };

export const nodeHandlers = ({ control, nodes }: Services): NodeHandlers => ({
  'GET /nodes': () => nodes.views(),
  'POST /node-invitations': (request, { act }) => nodes.membership.invite(act, request),
  'POST /nodes': async (request, { act }) => {
    await nodes.membership.join(act, request);
    await nodes.settle();
    return nodes.views();
  },
  'PUT /nodes/:name': (request, { act }) => nodes.membership.move(act, request),
  'DELETE /nodes/:name': (request, { act }) => nodes.membership.remove(act, request),
  'GET /node-conflicts': () => control.state.mirror.conflicts.views(),
  'POST /node-conflicts/:id': ({ id, name }, { act }) =>
    control.change(act, ({ mirror }) => mirror.conflicts.restore(id, name)),
  'DELETE /node-conflicts/:id': ({ id }, { act }) => control.store(act, ({ mirror }) => mirror.conflicts.discard(id)),
});
