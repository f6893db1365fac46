import type { NodeView } from '@wanopt/config';
import { useAnswer } from '../../api/answers';
import { call } from '../../api/call';
import { Action } from '../../ui/Action';
import { Card } from '../../ui/Card';
import { Field, TextField } from '../../ui/Field';
import { NONE, Time } from '../../ui/figures';
import { FormDialog } from '../../ui/FormDialog';
import { Empty, Loaded } from '../../ui/Loaded';
import { Badge, Note, Sentence } from '../../ui/Note';
import { Remove } from '../../ui/Remove';
import { SecretDialog } from '../../ui/Secret';
import { Table } from '../../ui/Table';
import { NameConflicts } from './NameConflicts';
import { tokenIn } from './token';

const SHOWN_PEERS = 6;
const STATES = {
  'in-step': { tone: 'good', text: 'in step' },
  'catching-up': { tone: 'warning', text: 'catching up' },
  unheard: { tone: 'bad', text: 'not heard' },
} as const;

function OwnFields() {
  return (
    <>
      <Field
        label="This node's address"
        name="address"
        placeholder="10.1.0.21:7800"
        hint="Its tunnel port, at an address that is its alone: not a proxy's, nor a virtual one. Empty for the tunnel address."
      />
      <Field label="This node's name" name="name" hint="Empty for the name that this appliance was made with." />
    </>
  );
}

function InviteNode({ isFirst }: { isFirst: boolean }) {
  return (
    <FormDialog
      title="Invite a node"
      verb="Make token"
      submit={async (typed) => {
        const own = isFirst ? { address: typed.optional('address'), name: typed.optional('name') } : {};
        const { token, address, expiresAt } = await call('POST /node-invitations', own);
        return (
          <SecretDialog title="Take this token to the new appliance" secret={token}>
            There, choose <strong>Become a node</strong> and paste it. It works once, until <Time at={expiresAt} />, for
            an appliance that can reach <strong>{address}</strong>.
          </SecretDialog>
        );
      }}
    >
      <Note tone="warning">Whoever uses the token gets all the keys of this site, and its users.</Note>
      {isFirst && <OwnFields />}
    </FormDialog>
  );
}

function BecomeNode() {
  return (
    <FormDialog
      title="Become a node of a site"
      verb="Join"
      isDestructive
      submit={async (typed) => {
        const token = typed('token').replace(
          /[^]*(node-)(wanopt[^]*)/,
          (_, kind: string, rest: string) => kind + tokenIn(rest),
        );
        await call('POST /nodes', { token, address: typed.optional('address'), name: typed.optional('name') });
        return 'Joined. Sign in as a user of the site.';
      }}
    >
      <Note tone="warning">
        The name, identity, configuration, users and tokens of the site replace this appliance&apos;s own.
      </Note>
      <TextField label="Token" name="token" rows={5} required placeholder="node-wanopt1-…" />
      <OwnFields />
    </FormDialog>
  );
}

function MoveNode({ node: { name, address } }: { node: NodeView }) {
  return (
    <FormDialog
      title={`Move ${name}`}
      verb="Move"
      submit={async (typed) =>
        `${name} is dialled at ${(await call('PUT /nodes/:name', { name, address: typed('address') })).address}.`
      }
    >
      <Field label="Address" name="address" defaultValue={address} required hint="Where the other nodes reach it." />
    </FormDialog>
  );
}

function servedText({ peers, isStandby }: NodeView): string {
  const more = peers.length - SHOWN_PEERS;
  return (
    peers.slice(0, SHOWN_PEERS).join(', ') + (more > 0 ? ` and ${more} more` : '') || (isStandby ? 'On standby' : NONE)
  );
}

function NodeName({ node: { name, isSelf, cause } }: { node: NodeView }) {
  return (
    <>
      <strong>{name}</strong>
      {isSelf && <span className="muted"> (this one)</span>}
      {cause && (
        <p className="muted">
          <Sentence text={cause} />
        </p>
      )}
    </>
  );
}

function NodeActions({ node }: { node: NodeView }) {
  const { name, isSelf } = node;
  return (
    <>
      <Action needs="PUT /nodes/:name" kind="quiet" label={`Move ${name}`} dialog={<MoveNode node={node} />}>
        Move
      </Action>
      {!isSelf && (
        <Remove needs="DELETE /nodes/:name" what={name} remove={() => call('DELETE /nodes/:name', { name })}>
          It ends its connections, and forgets the keys and peers of this site, as soon as it hears of this.
        </Remove>
      )}
    </>
  );
}

function NodeList() {
  const answer = useAnswer('GET /nodes', {}, 2000);
  const count = answer.data?.length ?? 0;
  return (
    <Card
      title="Nodes of this site"
      about="They are one site to their peers. A change at any of them follows to the others."
      actions={
        <>
          {count < 2 && (
            <Action needs="POST /nodes" dialog={<BecomeNode />}>
              Become a node
            </Action>
          )}
          <Action needs="POST /node-invitations" kind="primary" dialog={<InviteNode isFirst={!count} />}>
            Invite a node
          </Action>
        </>
      }
    >
      <Loaded from={answer}>
        {(nodes) => (
          <Table
            label="Nodes"
            rows={nodes}
            keyOf={({ name }) => name}
            empty={
              <Empty title="This site is one appliance">
                Invite another to be its backup, or to share its branches behind a proxy.
              </Empty>
            }
            columns={[
              { title: 'Node', kind: 'wide', cell: (node) => <NodeName node={node} /> },
              { title: 'State', cell: ({ state }) => <Badge tone={STATES[state].tone}>{STATES[state].text}</Badge> },
              { title: 'Address', kind: 'wide', cell: ({ address }) => address },
              { title: 'Serves', kind: 'wide', cell: servedText },
              { title: 'Actions', kind: 'actions', cell: (node) => <NodeActions node={node} /> },
            ]}
          />
        )}
      </Loaded>
    </Card>
  );
}

export function Nodes() {
  return (
    <>
      <NodeList />
      <NameConflicts />
    </>
  );
}
