import { useEffect, useState } from 'react';

const TYPING_MS = 200;

interface SegmentedProps<Choice extends string> {
  label: string;
  choices: Record<Choice, string>;
  value: string | undefined;
  onChange: (choice: Choice) => void;
}

export function Segmented<Choice extends string>({ label, choices, value, onChange }: SegmentedProps<Choice>) {
  return (
    <div className="segmented" role="group" aria-label={label}>
      {(Object.keys(choices) as Choice[]).map((choice) => (
        <button key={choice} type="button" aria-pressed={choice === value} onClick={() => onChange(choice)}>
          {choices[choice]}
        </button>
      ))}
    </div>
  );
}

/** Calls `onSearch` once typing pauses. Give it a function that stays the same. */
export function Search({ label, onSearch }: { label: string; onSearch: (text: string) => void }) {
  const [text, setText] = useState('');
  useEffect(() => {
    const timer = setTimeout(() => onSearch(text.trim()), TYPING_MS);
    return () => clearTimeout(timer);
  }, [text, onSearch]);
  return (
    <input
      type="search"
      aria-label={label}
      placeholder={label}
      maxLength={300}
      value={text}
      onChange={({ target }) => setText(target.value)}
    />
  );
}
