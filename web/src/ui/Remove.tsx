import type { OperationKey } from '@wanopt/config';
import type { ReactNode } from 'react';
import { Action } from './Action';
import { FormDialog } from './FormDialog';

interface RemoveProps {
  needs: OperationKey;
  what: string;
  remove: () => Promise<unknown>;
  /** What follows from it. */
  children: ReactNode;
}

/** A row's button, which asks before it removes. */
export function Remove({ needs, what, remove, children }: RemoveProps) {
  const dialog = (
    <FormDialog
      title={`Remove ${what}?`}
      verb="Remove"
      isDestructive
      submit={() => remove().then(() => `Removed ${what}.`)}
    >
      <p>{children}</p>
    </FormDialog>
  );
  return (
    <Action needs={needs} kind="quiet" label={`Remove ${what}`} dialog={dialog}>
      Remove
    </Action>
  );
}
