import { createStore } from '../store';
import { Icon } from './Icon';
import { Sentence, type Tone } from './Note';

const SHOWN_MS = 5000;
const MAX_TOASTS = 3;

const toasts = createStore<{ id: number; text: string; tone: Tone }[]>([]);
let lastId = 0;

const dismiss = (id: number) => toasts.set(toasts.get().filter((each) => each.id !== id));

/** Good news goes by itself. Anything else stays until it is dismissed. */
export function toast(text: string, tone: Tone = 'good'): void {
  const id = ++lastId;
  toasts.set([...toasts.get().filter((each) => each.text !== text), { id, text, tone }].slice(-MAX_TOASTS));
  if (tone === 'good') setTimeout(() => dismiss(id), SHOWN_MS);
}

export function Toasts() {
  return (
    <div className="toasts" role="status">
      {toasts.useValue().map(({ id, text, tone }) => (
        <div key={id} className="toast">
          <span className={`dot ${tone}`} />
          <p>
            <Sentence text={text} />
          </p>
          <button type="button" className="button quiet" aria-label="Dismiss" onClick={() => dismiss(id)}>
            <Icon name="close" />
          </button>
        </div>
      ))}
    </div>
  );
}
