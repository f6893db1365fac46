import { useAnswer } from '../../api/answers';
import { call } from '../../api/call';
import { useStatus } from '../../api/live';
import { Action } from '../../ui/Action';
import { Card, Facts } from '../../ui/Card';
import { Field } from '../../ui/Field';
import { Time } from '../../ui/figures';
import { FormDialog, warnedOr } from '../../ui/FormDialog';
import { Loaded } from '../../ui/Loaded';
import { Note } from '../../ui/Note';

function Roll() {
  return (
    <FormDialog
      title="Replace the identity"
      verb="Replace"
      submit={(typed) =>
        call('POST /identity', { retireAfter: typed('retireAfter') }).then(() => 'The new identity is being announced.')
      }
    >
      <p>
        Each peer learns the new identity when it is next connected. No connection is dropped. Tokens made before now
        stop working.
      </p>
      <Field
        label="Retire the old one after"
        name="retireAfter"
        defaultValue="24h"
        required
        hint="It stays longer if a peer has not heard by then."
      />
    </FormDialog>
  );
}

function Retire({ waitingFor }: { waitingFor: string[] }) {
  return (
    <FormDialog
      title="Retire the old identity now?"
      verb="Retire"
      isDestructive
      submit={async () => warnedOr(await call('DELETE /identity'), 'The old identity is retired.')}
    >
      <p>Its key is destroyed, and peers stop accepting it.</p>
      {waitingFor.length > 0 && (
        <Note tone="warning">
          These have not heard of the new one, and must be paired again: {waitingFor.join(', ')}.
        </Note>
      )}
    </FormDialog>
  );
}

export function Identity() {
  const { name, tunnel } = useStatus();
  const identity = useAnswer('GET /identity', {}, 5000);
  const old = identity.data?.old;
  return (
    <Card
      title="This appliance's identity"
      about="Peers know it by this fingerprint."
      actions={
        old ? (
          <Action needs="DELETE /identity" dialog={<Retire waitingFor={old.waitingFor} />}>
            Retire the old identity
          </Action>
        ) : (
          <Action needs="POST /identity" dialog={<Roll />}>
            Replace identity
          </Action>
        )
      }
    >
      <Loaded from={identity}>
        {({ fingerprint }) => (
          <Facts
            of={{
              Name: name,
              'Tunnel address': tunnel,
              Fingerprint: <code>{fingerprint}</code>,
              ...(old && {
                'Old fingerprint': <code>{old.fingerprint}</code>,
                Retires: <Time at={old.retireAt} />,
                'Waiting for': old.waitingFor.join(', ') || 'No peer: all have heard',
              }),
            }}
          />
        )}
      </Loaded>
    </Card>
  );
}
