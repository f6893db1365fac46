import type { OperationKey } from '@wanopt/config';
import { type ReactElement, type ReactNode, useState } from 'react';
import { refresh } from '../api/answers';
import { messageOf } from '../api/call';
import { useDenial } from '../api/permission';
import { openDialog } from './Dialog';
import { announce, type Outcome } from './FormDialog';
import { toast } from './Toasts';

type ActionProps = {
  /** Without leave to call it, the button is disabled, and says why when it is pointed at or pressed. */
  needs?: OperationKey;
  kind?: 'primary' | 'quiet';
  /** The button's full name, where its text leaves out what it acts on. */
  label?: string;
  isDisabled?: boolean;
  children: ReactNode;
} & ({ dialog: ReactElement } | { run: () => Promise<Outcome> });

export function Action({ needs, kind, label, isDisabled, children, ...act }: ActionProps) {
  const denial = useDenial(needs);
  const [isBusy, setBusy] = useState(false);

  function press(): void {
    if (denial) return toast(denial, 'warning');
    if (isBusy || isDisabled) return;
    if ('dialog' in act) return openDialog(act.dialog);
    setBusy(true);
    act
      .run()
      .then(announce, (error) => toast(messageOf(error), 'bad'))
      .finally(() => {
        setBusy(false);
        if (needs) refresh();
      });
  }

  return (
    <button
      type="button"
      className={`button ${kind ?? ''}`}
      aria-label={label}
      aria-disabled={Boolean(denial) || isDisabled}
      aria-busy={isBusy}
      aria-haspopup={'dialog' in act ? 'dialog' : undefined}
      title={denial}
      onClick={press}
    >
      {children}
    </button>
  );
}
