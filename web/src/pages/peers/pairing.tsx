import { call } from '../../api/call';
import { Action } from '../../ui/Action';
import { Field, TextField } from '../../ui/Field';
import { Time } from '../../ui/figures';
import { FormDialog } from '../../ui/FormDialog';
import { SecretDialog } from '../../ui/Secret';
import { tokenIn } from './token';

export function Invite() {
  const dialog = (
    <FormDialog
      title="Invite a peer"
      verb="Make token"
      submit={async (typed) => {
        const { token, address, expiresAt } = await call('POST /invitations', {
          address: typed.optional('address'),
          expiresIn: typed('expiresIn'),
        });
        return (
          <SecretDialog title="Take this token to the other site" secret={token}>
            There, choose <strong>Join a peer</strong> and paste it. It works once, until <Time at={expiresAt} />, for
            an appliance that can reach <strong>{address}</strong>.
          </SecretDialog>
        );
      }}
    >
      <p className="muted">
        The other appliance dials this one, so only this one needs an address that can be reached.
      </p>
      <Field
        label="Address"
        name="address"
        placeholder="hq.example.com:7800"
        hint="Where the other appliance reaches this one. Empty for this one's tunnel address."
      />
      <Field label="Good for" name="expiresIn" defaultValue="24h" required hint="Like 30m, 24h or 7d, up to 30d." />
    </FormDialog>
  );
  return (
    <Action needs="POST /invitations" kind="primary" dialog={dialog}>
      Invite a peer
    </Action>
  );
}

export function Join() {
  const dialog = (
    <FormDialog
      title="Join a peer"
      verb="Join"
      submit={async (typed) => {
        const { name, state, cause } = await call('POST /peers', { token: tokenIn(typed('token')) });
        return state === 'up'
          ? `Joined ${name}. The tunnel is up.`
          : { warning: `Joined ${name}. The tunnel is not up yet: ${cause}.` };
      }}
    >
      <TextField
        label="Token"
        name="token"
        rows={5}
        required
        placeholder="wanopt1-…"
        hint={
          <>
            From <strong>Invite a peer</strong> or <code>wanopt invite</code> at the other site. The whole output will
            do.
          </>
        }
      />
    </FormDialog>
  );
  return (
    <Action needs="POST /peers" dialog={dialog}>
      Join a peer
    </Action>
  );
}
