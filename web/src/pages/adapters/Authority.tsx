import type { TlsView } from '@wanopt/config';
import { call } from '../../api/call';
import { Action } from '../../ui/Action';
import { Card, Facts } from '../../ui/Card';
import { saveFile } from '../../ui/download';
import { Field, FileField } from '../../ui/Field';
import { Time } from '../../ui/figures';
import { FormDialog, warnedOr } from '../../ui/FormDialog';
import { Icon } from '../../ui/Icon';
import { Empty } from '../../ui/Loaded';
import { Note } from '../../ui/Note';
import { Remove } from '../../ui/Remove';

const READY = 'The authority is ready. Download its certificate, and install that on each client.';

function Replacing({ tls }: { tls: TlsView }) {
  return (
    tls.authority && (
      <Note tone="warning">The present authority and its key are dropped. Clients must trust the new one.</Note>
    )
  );
}

function Create({ tls }: { tls: TlsView }) {
  return (
    <FormDialog
      title="Make an authority"
      verb="Make authority"
      submit={(typed) =>
        call('POST /tls/authority', { domains: typed('domains').match(/[^\s,]+/g) ?? [] }).then(() => READY)
      }
    >
      <Field
        label="Domains"
        name="domains"
        required
        defaultValue={tls.hosts.join(', ')}
        placeholder="example.com"
        hint="It can never vouch for a name outside these."
      />
      <Replacing tls={tls} />
    </FormDialog>
  );
}

function Import({ tls }: { tls: TlsView }) {
  return (
    <FormDialog
      title="Import an authority"
      verb="Import"
      isWide
      submit={async (typed) =>
        warnedOr(await call('PUT /tls/authority', { certificate: typed('certificate'), key: typed('key') }), READY)
      }
    >
      <FileField label="Certificate" name="certificate" rows={5} hint="In PEM, with any chain after it." />
      <FileField label="Private key" name="key" rows={5} hint="In PEM, with no passphrase." />
      <Replacing tls={tls} />
    </FormDialog>
  );
}

export function Authority({ tls }: { tls: TlsView }) {
  const { authority, crl } = tls;
  return (
    <Card
      title="Authority"
      about="It signs the certificates that this site's clients are shown for listed hosts."
      actions={
        <>
          <Action needs="POST /tls/authority" dialog={<Create tls={tls} />}>
            {authority ? 'Make a new one' : 'Make one'}
          </Action>
          <Action needs="PUT /tls/authority" dialog={<Import tls={tls} />}>
            Import your own
          </Action>
        </>
      }
    >
      {authority ? (
        <>
          {!authority.hasKey && (
            <Note tone="warning">Its key is sealed until a peer, or the KMIP server, is reached.</Note>
          )}
          {crl.problem && <Note tone="warning">{crl.problem}</Note>}
          <Facts
            of={{
              Source: authority.source === 'own' ? 'Made by this appliance' : 'Imported',
              Subject: authority.subject,
              'May vouch for': authority.permitted.join(', ') || 'Any name',
              Expires: <Time at={authority.expiresAt} />,
              'Revocation list': crl.listen ? `Served on ${crl.listen}` : 'Not served',
              'SHA-256': <code>{authority.fingerprint}</code>,
            }}
          />
          <div className="row">
            <button
              type="button"
              className="button"
              onClick={() => saveFile('wanopt-ca.crt', new Blob([authority.pem]))}
            >
              <Icon name="download" /> Download certificate
            </button>
            <Remove needs="DELETE /tls/authority" what="the authority" remove={() => call('DELETE /tls/authority')}>
              Its key is destroyed, and all TLS is left alone.
            </Remove>
          </div>
        </>
      ) : (
        <Empty title="No authority">Until there is one, all TLS is left alone.</Empty>
      )}
    </Card>
  );
}
