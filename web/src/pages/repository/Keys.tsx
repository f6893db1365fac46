import type { KeysView } from '@wanopt/config';
import { call } from '../../api/call';
import { Action } from '../../ui/Action';
import { Card, Facts } from '../../ui/Card';
import { Field, FileField } from '../../ui/Field';
import { FormDialog } from '../../ui/FormDialog';
import { Note } from '../../ui/Note';

function UseKmip({ server }: { server?: string }) {
  return (
    <FormDialog
      title="Have a KMIP server keep the key"
      verb="Use this server"
      isWide
      submit={async (typed) => {
        const keys = await call('PUT /keys', {
          server: typed('server'),
          ca: typed('ca'),
          certificate: typed('certificate'),
          key: typed('key'),
        });
        return `The key is kept by ${keys.server}.`;
      }}
    >
      <Field
        label="Server"
        name="server"
        required
        defaultValue={server}
        placeholder="kms.example.com:5696"
        hint="Its certificate must name this host."
      />
      <FileField label="The server's authority, in PEM" name="ca" />
      <FileField label="This appliance's client certificate" name="certificate" />
      <FileField label="That certificate's private key" name="key" />
      <Note tone="warning">A new key empties the repository. If this server has the present key, nothing is lost.</Note>
    </FormDialog>
  );
}

function UsePeers() {
  return (
    <FormDialog
      title="Have each peer keep the key?"
      verb="Change the key"
      isDestructive
      submit={() => call('DELETE /keys').then(() => 'The key is kept by each peer.')}
    >
      <p>A new key empties the repository. Connections go on, and savings build up again.</p>
    </FormDialog>
  );
}

export function Keys({ keys: { source, server, keyId } }: { keys: KeysView }) {
  return (
    <Card
      title="Key"
      about="What is stored is sealed, and the key is never on this appliance's disk."
      actions={
        <>
          <Action needs="PUT /keys" dialog={<UseKmip server={server} />}>
            {source === 'kmip' ? 'Change server' : 'Use a KMIP server'}
          </Action>
          {source === 'kmip' && (
            <Action needs="DELETE /keys" dialog={<UsePeers />}>
              Use the peers
            </Action>
          )}
        </>
      }
    >
      <Facts
        of={{
          'Kept by': source === 'kmip' ? 'A KMIP server' : 'Each peer, for its own pair',
          Server: server,
          'Key ID': keyId && <code>{keyId}</code>,
        }}
      />
    </Card>
  );
}
