import type { TlsView } from '@wanopt/config';
import { useAnswer } from '../../api/answers';
import { call } from '../../api/call';
import { Action } from '../../ui/Action';
import { Card } from '../../ui/Card';
import { FileField } from '../../ui/Field';
import { counted, countText, Time } from '../../ui/figures';
import { FormDialog, warnedOr } from '../../ui/FormDialog';
import { Empty, Loaded } from '../../ui/Loaded';
import { Advice } from '../../ui/Note';
import { Remove } from '../../ui/Remove';
import { Table } from '../../ui/Table';
import { ChangeSetting } from '../settings/ChangeSetting';
import { Authority } from './Authority';
import { useFigures } from './figures';

const EVERY_MS = 5000;

function Hosts({ tls: { hosts, bypassed, skipped } }: { tls: TlsView }) {
  const figures = useFigures().data?.tls;
  return (
    <Card
      title="Hosts"
      about={
        figures &&
        `${counted(figures.opened, 'connection')} opened and ${countText(figures.bypassed)} bypassed, since the start.`
      }
      actions={<ChangeSetting name="tls.hosts">Change hosts</ChangeSetting>}
    >
      {hosts.length ? (
        <p>
          <strong>{hosts.join(', ')}</strong>
        </p>
      ) : (
        <Empty title="No hosts are listed">
          Only the TLS of listed hosts is opened, so that what is inside can be cached and deduplicated.
        </Empty>
      )}
      <Table
        label="Bypassed hosts"
        rows={bypassed}
        keyOf={({ host, client, reason, since }) => `${host} ${client} ${reason} ${since}`}
        columns={[
          { title: 'Bypassed', cell: ({ host }) => <strong>{host}</strong> },
          { title: 'Client', cell: ({ client }) => client ?? 'All' },
          { title: 'Why', kind: 'wide', cell: ({ cause, remedy }) => <Advice cause={cause} remedy={remedy} /> },
          { title: 'Since', cell: ({ since }) => <Time at={since} /> },
          { title: 'Until', cell: ({ expiresAt }) => expiresAt && <Time at={expiresAt} /> },
          {
            title: 'Actions',
            kind: 'actions',
            cell: ({ host, client, reason }) =>
              reason !== 'unverified' && (
                <Action
                  needs="DELETE /tls/bypassed/:host"
                  kind="quiet"
                  label={client ? `Try ${host} again for ${client}` : `Try ${host} again`}
                  run={() =>
                    call('DELETE /tls/bypassed/:host', { host, client: client ?? undefined }).then(
                      () => `${host} is no longer bypassed${client ? ` for ${client}` : ''}.`,
                    )
                  }
                >
                  Try again
                </Action>
              ),
          },
        ]}
      />
      <Table
        label="Connections that could not be intercepted"
        rows={skipped}
        keyOf={({ host, at }) => `${host} ${at}`}
        columns={[
          { title: 'Last skipped', cell: ({ host }) => <strong>{host}</strong> },
          { title: 'Client', cell: ({ client }) => client },
          { title: 'Why', kind: 'wide', cell: ({ cause }) => `Left alone because ${cause}.` },
          { title: 'When', cell: ({ at }) => <Time at={at} /> },
        ]}
      />
    </Card>
  );
}

function Trust() {
  return (
    <FormDialog
      title="Trust an authority"
      verb="Trust"
      isWide
      submit={async (typed) =>
        warnedOr(await call('POST /tls/trusted', { certificate: typed('certificate') }), 'It is trusted.')
      }
    >
      <FileField
        label="Certificate"
        name="certificate"
        rows={6}
        hint="A CA, or one server's own certificate, in PEM. Other sites' clients will accept any server here that it vouches for."
      />
    </FormDialog>
  );
}

function Trusted({ tls: { trusted } }: { tls: TlsView }) {
  return (
    <Card
      title="Trusted for this site's servers"
      about="When a peer opens TLS to a server here, this appliance verifies that server."
      actions={
        <Action needs="POST /tls/trusted" dialog={<Trust />}>
          Trust an authority
        </Action>
      }
    >
      <Table
        label="Trusted authorities"
        rows={trusted}
        keyOf={({ fingerprint }) => fingerprint}
        empty={
          <Empty title="Only the system's authorities">Add your own if it signs your servers' certificates.</Empty>
        }
        columns={[
          { title: 'Subject', kind: 'wide', cell: ({ subject }) => <strong>{subject}</strong> },
          { title: 'Expires', cell: ({ expiresAt }) => <Time at={expiresAt} /> },
          {
            title: 'Actions',
            kind: 'actions',
            cell: ({ subject, fingerprint }) => (
              <Remove
                needs="DELETE /tls/trusted/:fingerprint"
                what={subject}
                remove={() => call('DELETE /tls/trusted/:fingerprint', { fingerprint })}
              >
                TLS to the servers that it vouches for is then left alone.
              </Remove>
            ),
          },
        ]}
      />
    </Card>
  );
}

export function Tls() {
  return (
    <Loaded from={useAnswer('GET /tls', undefined, EVERY_MS)}>
      {(tls) => (
        <>
          <Hosts tls={tls} />
          <Authority tls={tls} />
          <Trusted tls={tls} />
        </>
      )}
    </Loaded>
  );
}
