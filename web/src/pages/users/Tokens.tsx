import { API_PREFIX } from '@wanopt/config/portable';
import { useAnswer } from '../../api/answers';
import { call } from '../../api/call';
import { useStatus } from '../../api/live';
import { Action } from '../../ui/Action';
import { Card } from '../../ui/Card';
import { Field } from '../../ui/Field';
import { Time } from '../../ui/figures';
import { FormDialog } from '../../ui/FormDialog';
import { Empty, Loaded } from '../../ui/Loaded';
import { Badge } from '../../ui/Note';
import { Remove } from '../../ui/Remove';
import { SecretDialog } from '../../ui/Secret';
import { Table } from '../../ui/Table';
import { RoleField } from './roles';

function AddToken() {
  return (
    <FormDialog
      title="Add an API token"
      verb="Add"
      submit={async (typed) => {
        const { name, token } = await call('POST /tokens', {
          name: typed('name'),
          role: typed('role'),
          expiresIn: typed.optional('expiresIn'),
        });
        return (
          <SecretDialog title={`The token ${name}`} secret={token}>
            Send it with each request, as <code>Authorization: Bearer TOKEN</code>.
          </SecretDialog>
        );
      }}
    >
      <Field label="Name" name="name" required placeholder="prometheus" hint="The audit shows it as the author." />
      <RoleField />
      <Field label="Good for" name="expiresIn" placeholder="Until it is removed" hint="Like 12h or 90d." />
    </FormDialog>
  );
}

export function Tokens() {
  const now = useStatus().at;
  return (
    <Card
      title="Tokens for programs"
      about={
        <>
          For the{' '}
          <a href={`${API_PREFIX}/openapi.json`} target="_blank">
            API
          </a>
          , and for Prometheus at <code>/metrics</code>.
        </>
      }
      actions={
        <Action needs="POST /tokens" kind="primary" dialog={<AddToken />}>
          Add token
        </Action>
      }
    >
      <Loaded from={useAnswer('GET /tokens')}>
        {(tokens) => (
          <Table
            label="API tokens"
            rows={tokens}
            keyOf={({ name }) => name}
            empty={<Empty title="No API tokens">Give each program its own, with the least role that it needs.</Empty>}
            columns={[
              { title: 'Name', kind: 'wide', cell: ({ name }) => <strong>{name}</strong> },
              { title: 'Role', cell: ({ role }) => role },
              { title: 'Added by', cell: ({ createdBy }) => createdBy },
              { title: 'Added', kind: 'wide', cell: ({ createdAt }) => <Time at={createdAt} /> },
              {
                title: 'Expires',
                kind: 'wide',
                cell: ({ expiresAt }) =>
                  expiresAt ? (
                    <>
                      <Time at={expiresAt} /> {expiresAt < now && <Badge tone="bad">expired</Badge>}
                    </>
                  ) : (
                    'Never'
                  ),
              },
              {
                title: 'Actions',
                kind: 'actions',
                cell: ({ name }) => (
                  <Remove
                    needs="DELETE /tokens/:name"
                    what={`the token ${name}`}
                    remove={() => call('DELETE /tokens/:name', { name })}
                  >
                    Whatever uses it is refused from now on.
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
