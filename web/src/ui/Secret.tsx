import { type ReactNode, useRef, useState } from 'react';
import { closeDialog, Dialog } from './Dialog';
import { TextField } from './Field';

/** Shows a token that the appliance will not show again. */
export function SecretDialog({ title, secret, children }: { title: string; secret: string; children: ReactNode }) {
  const area = useRef<HTMLTextAreaElement>(null);
  const [result, setResult] = useState('');
  const copy = () => {
    area.current?.select();
    navigator.clipboard.writeText(secret).then(
      () => setResult('Copied.'),
      () => setResult('It is selected: copy it with the keyboard.'),
    );
  };
  return (
    <Dialog title={title}>
      <p>{children}</p>
      <TextField
        ref={area}
        label="Token"
        hint="It is shown only this once."
        readOnly
        value={secret}
        onFocus={({ target }) => target.select()}
      />
      <div className="form-buttons">
        <span role="status" className="muted">
          {result}
        </span>
        <button type="button" className="button" onClick={closeDialog}>
          Done
        </button>
        <button type="button" className="button primary" onClick={copy}>
          Copy
        </button>
      </div>
    </Dialog>
  );
}
