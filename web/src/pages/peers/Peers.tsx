import type { PeerView } from '@wanopt/config';
import { useAnswer } from '../../api/answers';
import { call } from '../../api/call';
import { Action } from '../../ui/Action';
import { Card } from '../../ui/Card';
import { Field } from '../../ui/Field';
import { NONE, rttText, SavedMeter, Size } from '../../ui/figures';
import { FormDialog } from '../../ui/FormDialog';
import { Empty, Loaded } from '../../ui/Loaded';
import { Sentence } from '../../ui/Note';
import { Table } from '../../ui/Table';
import { Identity } from './Identity';
import { Invite, Join } from './pairing';
import { PeerDetails, PeerState } from './PeerDetails';

const SHOWN_SUBNETS = 2;

function MovePeer({ peer: { name, address, revision } }: { peer: PeerView }) {
  const reread = async () => {
    const now = (await call('GET /peers')).find((peer) => peer.name === name);
    return {
      revision: now?.revision ?? revision,
      state: now ? `It is now dialled at ${now.address}.` : 'It has been removed.',
    };
  };
  return (
    <FormDialog
      title={`Move ${name}`}
      verb="Move"
      edit={{ revision, reread }}
      submit={async (typed, revision) => {
        const force = typed('force') ? true : undefined;
        const moved = await call('PUT /peers/:name', { name, address: typed('address'), force, revision });
        return `Dialling ${name} at ${moved.address}.`;
      }}
    >
      <Field
        label="Address"
        name="address"
        defaultValue={address}
        required
        hint="Where to dial it from now on, as HOST:PORT. The address is tried first. Its connections go on."
      />
      <label className="row">
        <input type="checkbox" name="force" /> Move it even if it does not answer there yet
      </label>
    </FormDialog>
  );
}

function RemovePeer({ name }: { name: string }) {
  return (
    <FormDialog
      title={`Remove ${name}?`}
      verb="Remove peer"
      isDestructive
      submit={() => call('DELETE /peers/:name', { name }).then(() => `Removed ${name}.`)}
    >
      <p>
        This ends its connections, and destroys its key and all that is stored for it. Pairing again takes a new token.
      </p>
    </FormDialog>
  );
}

function servedText(subnets: string[]): string {
  const more = subnets.length - SHOWN_SUBNETS;
  return subnets.slice(0, SHOWN_SUBNETS).join(', ') + (more > 0 ? ` and ${more} more` : '') || NONE;
}

export function Peers() {
  const answer = useAnswer('GET /peers', {}, 2000);
  return (
    <>
      <Card
        title="Paired appliances"
        about="Bytes are counted since this appliance started."
        actions={
          <>
            <Join />
            <Invite />
          </>
        }
      >
        <Loaded from={answer}>
          {(peers) => (
            <Table
              label="Peers"
              rows={peers}
              keyOf={({ name }) => name}
              empty={
                <Empty title="No peers yet">
                  Invite at the site that the other can reach, and join with its token at the other.
                </Empty>
              }
              columns={[
                {
                  title: 'Peer',
                  kind: 'wide',
                  cell: ({ name, cause }) => (
                    <>
                      <strong>{name}</strong>
                      {cause && (
                        <p className="muted">
                          <Sentence text={cause} />
                        </p>
                      )}
                    </>
                  ),
                },
                { title: 'State', cell: (peer) => <PeerState peer={peer} /> },
                { title: 'Address', kind: 'wide', cell: ({ address }) => address ?? NONE },
                { title: 'Serves', kind: 'wide', cell: ({ subnets }) => servedText(subnets) },
                { title: 'RTT', kind: 'number', cell: ({ rttMs }) => rttText(rttMs) },
                { title: 'LAN', kind: 'number', cell: ({ bytes }) => <Size bytes={bytes.lan} /> },
                { title: 'WAN', kind: 'number', cell: ({ bytes }) => <Size bytes={bytes.wan} /> },
                { title: 'Saved', kind: 'number', cell: ({ bytes }) => <SavedMeter {...bytes} /> },
                {
                  title: 'Actions',
                  kind: 'actions',
                  cell: (peer) => (
                    <>
                      <Action kind="quiet" label={`Details of ${peer.name}`} dialog={<PeerDetails opened={peer} />}>
                        Details
                      </Action>
                      {peer.isDialled && (
                        <Action
                          needs="PUT /peers/:name"
                          kind="quiet"
                          label={`Move ${peer.name}`}
                          dialog={<MovePeer peer={peer} />}
                        >
                          Move
                        </Action>
                      )}
                      <Action
                        needs="DELETE /peers/:name"
                        kind="quiet"
                        label={`Remove ${peer.name}`}
                        dialog={<RemovePeer name={peer.name} />}
                      >
                        Remove
                      </Action>
                    </>
                  ),
                },
              ]}
            />
          )}
        </Loaded>
      </Card>
      <Identity />
    </>
  );
}
