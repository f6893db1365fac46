import { useAnswer } from '../../api/answers';
import { call } from '../../api/call';
import { Action } from '../../ui/Action';
import { Card } from '../../ui/Card';
import { Field } from '../../ui/Field';
import { FormDialog, warnedOr } from '../../ui/FormDialog';
import { Empty, Loaded } from '../../ui/Loaded';
import { Remove } from '../../ui/Remove';
import { Table } from '../../ui/Table';

function AddSocks() {
  return (
    <FormDialog
      title="Add a SOCKS listener"
      verb="Add"
      submit={async (typed) => {
        const added = await call('POST /socks', { listen: typed('listen') });
        return warnedOr(added, `Listening for SOCKS on ${added.listen}.`);
      }}
    >
      <Field
        label="Listen on"
        name="listen"
        required
        defaultValue="127.0.0.1:1080"
        hint="It asks for no password: whoever can reach it can reach what the peers serve."
      />
    </FormDialog>
  );
}

export function Socks() {
  return (
    <Card
      title="SOCKS"
      about="A SOCKS5 proxy to every subnet that a peer serves."
      actions={
        <Action needs="POST /socks" dialog={<AddSocks />}>
          Add listener
        </Action>
      }
    >
      <Loaded from={useAnswer('GET /socks')}>
        {(listeners) => (
          <Table
            label="SOCKS listeners"
            isNarrow
            rows={listeners}
            keyOf={({ listen }) => listen}
            empty={<Empty title="No SOCKS listeners">Add one for clients that can be told to use a proxy.</Empty>}
            columns={[
              { title: 'Listens on', kind: 'wide', cell: ({ listen }) => <strong>{listen}</strong> },
              {
                title: 'Actions',
                kind: 'actions',
                cell: ({ listen }) => (
                  <Remove
                    needs="DELETE /socks/:listen"
                    what={`the listener on ${listen}`}
                    remove={() => call('DELETE /socks/:listen', { listen })}
                  >
                    Clients can no longer connect there.
                  </Remove>
                ),
              },
            ]}
          />
        )}
      </Loaded>
    </Card>
  );
}
