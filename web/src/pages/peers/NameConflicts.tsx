import type { NameConflictView } from '@wanopt/config';
import { useAnswer } from '../../api/answers';
import { call } from '../../api/call';
import { Action } from '../../ui/Action';
import { Card } from '../../ui/Card';
import { Field } from '../../ui/Field';
import { Time } from '../../ui/figures';
import { FormDialog } from '../../ui/FormDialog';
import { Remove } from '../../ui/Remove';
import { Table } from '../../ui/Table';

function ConflictActions({ conflict: { id, kind, name } }: { conflict: NameConflictView }) {
  const dialog = (
    <FormDialog
      title={`Restore the ${kind} ${name}`}
      verb="Restore"
      submit={async (typed) =>
        `Restored as ${(await call('POST /node-conflicts/:id', { id, name: typed('name') })).name}.`
      }
    >
      <Field label="Name" name="name" defaultValue={name} required hint={`One that no other ${kind} has.`} />
    </FormDialog>
  );
  return (
    <>
      <Action needs="POST /node-conflicts/:id" kind="quiet" label={`Restore ${name}`} dialog={dialog}>
        Restore
      </Action>
      <Remove
        needs="DELETE /node-conflicts/:id"
        what={`the earlier ${name}`}
        remove={() => call('DELETE /node-conflicts/:id', { id })}
      >
        Its password or keys are destroyed. The {kind} that has the name now stays.
      </Remove>
    </>
  );
}

/** Shown only while there are any. */
export function NameConflicts() {
  const { data: conflicts } = useAnswer('GET /node-conflicts', {}, 2000);
  if (!conflicts?.length) return null;
  return (
    <Card title="Name conflicts" about="Each lost its name to one that was made at another node, and is not in use.">
      <Table
        label="Name conflicts"
        rows={conflicts}
        keyOf={({ id }) => String(id)}
        empty={null}
        columns={[
          { title: 'Name', kind: 'wide', cell: ({ name }) => <strong>{name}</strong> },
          { title: 'Kind', cell: ({ kind }) => kind },
          { title: 'Made', kind: 'wide', cell: ({ madeAt }) => <Time at={madeAt} /> },
          { title: 'By', kind: 'wide', cell: ({ madeBy, node }) => `${madeBy} at ${node}` },
          { title: 'Actions', kind: 'actions', cell: (conflict) => <ConflictActions conflict={conflict} /> },
        ]}
      />
    </Card>
  );
}
