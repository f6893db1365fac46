import type { PendingChangeView, StatusView } from '@wanopt/config';
import { formatDuration } from '@wanopt/config/portable';
import { call } from '../api/call';
import { confirmWithin } from '../api/confirmation';
import { Action } from '../ui/Action';
import { Note, Sentence } from '../ui/Note';

const confirm = () => call('POST /config/confirm').then(() => 'The changes are confirmed.');
const revert = () => call('POST /config/revert').then(() => 'The changes are reverted.');

function Pending({ pending, now }: { pending: PendingChangeView; now: string }) {
  const { confirmedBy, actions, revertAt, failure } = pending;
  const left = formatDuration(1000 * Math.round((Date.parse(revertAt) - Date.parse(now)) / 1000));
  return (
    <Note tone="warning">
      <div className="spread">
        <span>
          <strong>
            Reverted in {left} unless {confirmedBy === 'user' ? 'confirmed' : 'the site reaches its hub anew'}:
          </strong>{' '}
          {actions.join('; ')}. {failure && <Sentence text={failure} />}
        </span>
        {confirmedBy === 'user' && (
          <span className="row">
            <Action needs="POST /config/confirm" kind="primary" run={confirm}>
              Confirm
            </Action>
            <Action needs="POST /config/revert" run={revert}>
              Revert now
            </Action>
          </span>
        )}
      </div>
    </Note>
  );
}

/** Above every page: the changes that wait to be confirmed, or a reminder that the next one will. */
export function PendingChanges({ status: { pendingChanges = [], at } }: { status: StatusView }) {
  const time = confirmWithin.useValue();
  if (!pendingChanges.length && !time) return null;
  return (
    <section aria-label="Pending changes">
      {pendingChanges.map((pending, i) => (
        <Pending key={i} pending={pending} now={at} />
      ))}
      {!pendingChanges.length && (
        <Note>
          Each change to the configuration from this tab must be confirmed within {time}.{' '}
          <a href="#/settings/configuration">Change that</a>
        </Note>
      )}
    </section>
  );
}
