import { call, readSession, session } from '../../api/call';
import { Action } from '../../ui/Action';
import { Card, Facts } from '../../ui/Card';
import { Field, NewPassword, newPasswordOf } from '../../ui/Field';
import { Time } from '../../ui/figures';
import { FormDialog } from '../../ui/FormDialog';
import { ROLE_POWERS } from './roles';

function ChangePassword() {
  return (
    <FormDialog
      title="Change your password"
      verb="Change"
      submit={async (typed) => {
        await call('PUT /session/password', { current: typed.exactly('current'), password: newPasswordOf(typed) });
        await readSession();
        return 'Your password is changed.';
      }}
    >
      <Field label="Present password" name="current" type="password" autoComplete="current-password" required />
      <NewPassword label="New password" />
    </FormDialog>
  );
}

export function Account() {
  const user = session.useValue()?.user;
  if (!user) return null;
  const { name, role, expiresAt } = user;
  return (
    <Card
      title="Your account"
      actions={
        <Action needs="PUT /session/password" dialog={<ChangePassword />}>
          Change password
        </Action>
      }
    >
      <Facts
        of={{
          Name: name,
          Role: `${role}: ${ROLE_POWERS[role]}`,
          'Signed in until': expiresAt && <Time at={expiresAt} />,
        }}
      />
    </Card>
  );
}
