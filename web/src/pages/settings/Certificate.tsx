import { useAnswer } from '../../api/answers';
import { call } from '../../api/call';
import { Action } from '../../ui/Action';
import { Card, Facts } from '../../ui/Card';
import { saveFile } from '../../ui/download';
import { FileField } from '../../ui/Field';
import { Time } from '../../ui/figures';
import { FormDialog } from '../../ui/FormDialog';
import { Icon } from '../../ui/Icon';
import { Loaded } from '../../ui/Loaded';

const REPLACED = { warning: 'The certificate is replaced. If this page loses the appliance, load it again.' };

function Import() {
  return (
    <FormDialog
      title="Import a certificate"
      verb="Import"
      isWide
      submit={(typed) =>
        call('PUT /certificate', { certificate: typed('certificate'), key: typed('key') }).then(() => REPLACED)
      }
    >
      <FileField
        label="Certificate"
        name="certificate"
        rows={5}
        hint="In PEM, with any chain after it. It replaces the present one at once."
      />
      <FileField label="Private key" name="key" rows={5} hint="In PEM, with no passphrase." />
    </FormDialog>
  );
}

function Renew() {
  return (
    <FormDialog
      title="Make a new certificate?"
      verb="Replace certificate"
      isDestructive
      submit={() => call('DELETE /certificate').then(() => REPLACED)}
    >
      <p>
        The present one and its key are dropped. The appliance signs the new one itself, so browsers and programs must
        be told to trust it.
      </p>
    </FormDialog>
  );
}

export function Certificate() {
  return (
    <Card
      title="HTTPS certificate"
      about="For the GUI and the API. Peers do not use it."
      actions={
        <>
          <Action needs="DELETE /certificate" dialog={<Renew />}>
            Make a new one
          </Action>
          <Action needs="PUT /certificate" dialog={<Import />}>
            Import your own
          </Action>
        </>
      }
    >
      <Loaded from={useAnswer('GET /certificate')}>
        {({ source, subject, issuer, names, expiresAt, fingerprint, pem }) => (
          <>
            <Facts
              of={{
                Source: source === 'own' ? 'Made by this appliance' : 'Imported',
                Subject: subject,
                Issuer: issuer,
                Names: names.join(', '),
                Expires: <Time at={expiresAt} />,
                'SHA-256': <code>{fingerprint}</code>,
              }}
            />
            <div className="row">
              <button type="button" className="button" onClick={() => saveFile('wanopt.pem', new Blob([pem]))}>
                <Icon name="download" /> Download PEM
              </button>
            </div>
          </>
        )}
      </Loaded>
    </Card>
  );
}
