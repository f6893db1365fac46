import type { ReactNode } from 'react';

export type Tone = 'good' | 'warning' | 'bad';

export function Note({ tone, children }: { tone?: Tone; children: ReactNode }) {
  return (
    <div className={`note ${tone ?? ''}`} role={tone === 'bad' ? 'alert' : undefined}>
      {children}
    </div>
  );
}

export function Badge({ tone, children }: { tone?: Tone; children: ReactNode }) {
  return <span className={`badge ${tone ?? ''}`}>{children}</span>;
}

/** A message of the appliance's as a sentence, with what it puts in backticks as code. */
export function Sentence({ text }: { text: string }) {
  // A message may begin with the name of a peer, a port or a setting, which must stay as it is.
  const opened = text.replace(
    /^(a|an|the|this|that|there|it|its|no|not|none|one|only|all|you|your|cannot|someone|too|what|clients)\b(?=[ ,])/,
    (word) => word[0]!.toUpperCase() + word.slice(1),
  );
  const closed = /[.?!]$/.test(opened) ? opened : `${opened}.`;
  return closed.split(/`([^`]*)`/).map((part, i) => (i % 2 ? <code key={i}>{part}</code> : part));
}

export function Advice({ cause, remedy }: { cause: string; remedy?: string }) {
  return (
    <>
      <Sentence text={cause} />
      {remedy && (
        <p className="muted">
          <Sentence text={remedy} />
        </p>
      )}
    </>
  );
}
