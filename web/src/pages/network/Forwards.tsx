import { useAnswer } from '../../api/answers';
import { call } from '../../api/call';
import { Action } from '../../ui/Action';
import { Card } from '../../ui/Card';
import { Field } from '../../ui/Field';
import { FormDialog, warnedOr } from '../../ui/FormDialog';
import { Empty, Loaded } from '../../ui/Loaded';
import { Remove } from '../../ui/Remove';
import { Table } from '../../ui/Table';

export function AddForward() {
  const dialog = (
    <FormDialog
      title="Add a forward"
      verb="Add"
      submit={async (typed) => {
        const added = await call('POST /forwards', { listen: typed('listen'), target: typed('target') });
        return warnedOr(added, `Forwarding ${added.listen} to ${added.target}.`);
      }}
    >
      <Field
        label="Listen on"
        name="listen"
        required
        placeholder="0.0.0.0:8080"
        hint="Where clients connect. A port alone means this host only."
      />
      <Field
        label="Target"
        name="target"
        required
        placeholder="10.2.0.5:80"
        hint="The server, in a subnet that a peer serves."
      />
    </FormDialog>
  );
  return (
    <Action needs="POST /forwards" dialog={dialog}>
      Add forward
    </Action>
  );
}

export function Forwards() {
  return (
    <Card
      title="Forwards"
      about="Each listens here, and connects to one server through a peer."
      actions={<AddForward />}
    >
      <Loaded from={useAnswer('GET /forwards')}>
        {(forwards) => (
          <Table
            label="Forwards"
            isNarrow
            rows={forwards}
            keyOf={({ listen }) => listen}
            empty={
              <Empty title="No forwards">A forward needs no cabling, so it is the quickest way to try a pair.</Empty>
            }
            columns={[
              { title: 'Listens on', kind: 'wide', cell: ({ listen }) => <strong>{listen}</strong> },
              { title: 'Target', kind: 'wide', cell: ({ target }) => target },
              {
                title: 'Actions',
                kind: 'actions',
                cell: ({ listen }) => (
                  <Remove
                    needs="DELETE /forwards/:listen"
                    what={`the forward on ${listen}`}
                    remove={() => call('DELETE /forwards/:listen', { listen })}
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
