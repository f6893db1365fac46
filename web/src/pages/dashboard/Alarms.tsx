import { useStatus } from '../../api/live';
import { Note, Sentence } from '../../ui/Note';

const MAX_SHOWN = 3;

export function Alarms() {
  const notes = useStatus().alarms.map(({ code, cause, remedy }, i) => (
    <Note key={`${code} ${i}`} tone="warning">
      <strong>
        <Sentence text={cause} />
      </strong>{' '}
      <Sentence text={remedy} />
    </Note>
  ));
  if (!notes.length) return null;
  return (
    <section aria-label="Alarms" className="alarms">
      {notes.slice(0, MAX_SHOWN)}
      {notes.length > MAX_SHOWN && (
        <details>
          <summary>{notes.length - MAX_SHOWN} more</summary>
          <div className="alarms">{notes.slice(MAX_SHOWN)}</div>
        </details>
      )}
    </section>
  );
}
