import { decodeText, formatSize, MiB } from '@wanopt/config/portable';
import { type ComponentProps, type ReactNode, useId, useState } from 'react';
import type { Typed } from './Form';

const MAX_FILE_BYTES = MiB;
/** A browser takes many seconds to lay out more than this. */
const MAX_SHOWN_LENGTH = MiB;
const LITERAL = { autoComplete: 'off', autoCapitalize: 'none', spellCheck: false };

interface Labels {
  label: string;
  hint?: ReactNode;
}

function Labelled({
  label,
  hint,
  children,
}: Labels & { children: (ties: { id: string; 'aria-describedby'?: string }) => ReactNode }) {
  const id = useId();
  return (
    <div className="field">
      <label htmlFor={id}>{label}</label>
      {children({ id, 'aria-describedby': hint ? `${id}-hint` : undefined })}
      {hint && (
        <p id={`${id}-hint`} className="muted">
          {hint}
        </p>
      )}
    </div>
  );
}

export function Field({ label, hint, ...input }: Labels & ComponentProps<'input'>) {
  return (
    <Labelled label={label} hint={hint}>
      {(ties) => <input {...ties} {...LITERAL} {...input} />}
    </Labelled>
  );
}

/** Values, or values with their words. Only a map keeps values that look like numbers in their places. */
type Options = readonly string[] | Record<string, string> | Map<string, string>;

export function Select({ options, ...select }: { options: Options } & ComponentProps<'select'>) {
  const entries =
    options instanceof Array
      ? options.map((value) => [value, value])
      : options instanceof Map
        ? [...options]
        : Object.entries(options);
  return (
    <select {...select}>
      {entries.map(([value, words]) => (
        <option key={value} value={value}>
          {words}
        </option>
      ))}
    </select>
  );
}

export function SelectField({ label, hint, ...select }: Labels & ComponentProps<typeof Select>) {
  return (
    <Labelled label={label} hint={hint}>
      {(ties) => <Select {...ties} {...select} />}
    </Labelled>
  );
}

export function TextField({ label, hint, ...area }: Labels & ComponentProps<'textarea'>) {
  return (
    <Labelled label={label} hint={hint}>
      {(ties) => <textarea rows={4} {...ties} {...LITERAL} {...area} />}
    </Labelled>
  );
}

/** Text that is pasted, or read from a file in any encoding. */
export function FileField({
  label,
  hint,
  name,
  rows = 3,
  maxBytes = MAX_FILE_BYTES,
}: Labels & { name: string; rows?: number; maxBytes?: number }) {
  const [text, setText] = useState('');
  const [failure, setFailure] = useState<string>();

  async function read(file: File | undefined): Promise<void> {
    if (!file) return;
    if (file.size > maxBytes) return setFailure(`${file.name} is over ${formatSize(maxBytes)}. Choose another file.`);
    setText(decodeText(new Uint8Array(await file.arrayBuffer())));
    setFailure(undefined);
  }

  return (
    <div className="field">
      {text.length > MAX_SHOWN_LENGTH ? (
        <>
          <p>
            {label}: {formatSize(text.length)}, which is too long to show.
          </p>
          <input type="hidden" name={name} value={text} />
        </>
      ) : (
        <TextField
          label={label}
          hint={hint}
          name={name}
          rows={rows}
          required
          value={text}
          onChange={({ target }) => setText(target.value)}
        />
      )}
      <input
        type="file"
        aria-label={`${label}: read from a file`}
        onChange={({ target }) =>
          void read(target.files?.[0]).catch(() => setFailure('The file cannot be read. Choose it again.'))
        }
      />
      {failure && (
        <p className="loss" role="alert">
          {failure}
        </p>
      )}
    </div>
  );
}

export function NewPassword({ label = 'Password', isOptional }: { label?: string; isOptional?: boolean }) {
  const common = { type: 'password', autoComplete: 'new-password', required: !isOptional };
  const hint = `12 characters or more.${isOptional ? ' Leave it empty to keep the password.' : ''}`;
  return (
    <>
      <Field label={label} name="password" hint={hint} {...common} />
      <Field label={`${label} again`} name="again" {...common} />
    </>
  );
}

export function newPasswordOf(typed: Typed): string {
  if (typed.exactly('password') !== typed.exactly('again'))
    throw new Error('the two passwords differ. Type them again.');
  return typed.exactly('password');
}
