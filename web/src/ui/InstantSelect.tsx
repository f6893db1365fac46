import type { OperationKey } from '@wanopt/config';
import { useState } from 'react';
import { answers } from '../api/answers';
import { messageOf } from '../api/call';
import { useDenial } from '../api/permission';
import { SelectField } from './Field';
import { Sentence } from './Note';

interface InstantSelectProps {
  label: string;
  hint?: string;
  needs: OperationKey;
  options: readonly string[];
  value: string;
  change: (value: string) => Promise<unknown>;
}

/** A choice that takes effect as it is made. */
export function InstantSelect({ label, hint, needs, options, value, change }: InstantSelectProps) {
  const denial = useDenial(needs);
  const [pending, setPending] = useState<string>();
  const [failure, setFailure] = useState<string>();

  async function choose(chosen: string): Promise<void> {
    if (pending) return;
    setPending(chosen);
    setFailure(undefined);
    await change(chosen).catch((error) => setFailure(messageOf(error)));
    await answers.invalidateQueries();
    setPending(undefined);
  }

  return (
    <SelectField
      label={label}
      hint={
        failure ? (
          <span className="loss" role="alert">
            <Sentence text={failure} />
          </span>
        ) : (
          (hint ?? denial)
        )
      }
      options={options}
      value={pending ?? value}
      disabled={Boolean(denial)}
      title={denial}
      onChange={({ target }) => void choose(target.value)}
    />
  );
}
