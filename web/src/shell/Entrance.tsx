import { type ReactNode, useEffect } from 'react';
import { call, session } from '../api/call';
import { Field, NewPassword, newPasswordOf } from '../ui/Field';
import { Form } from '../ui/Form';
import { Note } from '../ui/Note';
import { replaceRoute } from './route';

export function Entrance({ title, children }: { title: string; children: ReactNode }) {
  useEffect(() => void (document.title = `${title} · wanopt`), [title]);
  return (
    <main className="entrance">
      <div className="brand">
        <img src="/icon.svg" alt="" /> wanopt
      </div>
      <div className="card">
        <h1>{title}</h1>
        {children}
      </div>
    </main>
  );
}

export function SignIn({ needsSetup, hasEnded }: { needsSetup: boolean; hasEnded?: boolean }) {
  return (
    <Entrance title="Sign in">
      {hasEnded && <Note tone="warning">Your session has ended. Sign in again.</Note>}
      {needsSetup && (
        <Note>
          This appliance has no administrator yet. Run <code>wanopt user link</code> on its host, and open the link that
          it prints.
        </Note>
      )}
      <Form
        verb="Sign in"
        submit={async (typed) =>
          session.set(await call('POST /session', { name: typed('name'), password: typed.exactly('password') }))
        }
      >
        <Field label="Name" name="name" autoComplete="username" required autoFocus />
        <Field label="Password" name="password" type="password" autoComplete="current-password" required />
      </Form>
    </Entrance>
  );
}

export function SetUp({ token }: { token: string }) {
  return (
    <Entrance title="Make the first administrator">
      <p className="muted">This link works once. You can add other users afterwards.</p>
      <Form
        verb="Make administrator"
        submit={async (typed) => {
          const made = await call('POST /setup', { token, name: typed('name'), password: newPasswordOf(typed) });
          replaceRoute('/');
          session.set(made);
        }}
      >
        <Field label="Name" name="name" autoComplete="username" required autoFocus />
        <NewPassword />
      </Form>
    </Entrance>
  );
}
