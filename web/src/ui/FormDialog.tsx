import { isValidElement, type ReactElement, type ReactNode, useEffect, useRef, useState } from 'react';
import { refresh } from '../api/answers';
import { ApiError } from '../api/call';
import { closeDialog, Dialog, openDialog } from './Dialog';
import { Form, type Typed } from './Form';
import { Note } from './Note';
import { toast } from './Toasts';

/** What follows a change: words that confirm it, a warning that came with it, or the next dialog. */
export type Outcome = string | { warning: string } | ReactElement | undefined;

export const warnedOr = ({ warning }: { warning?: string }, done: string): Outcome => (warning ? { warning } : done);

export function announce(outcome: Outcome): void {
  if (typeof outcome === 'string') toast(outcome);
  else if (isValidElement(outcome)) openDialog(outcome);
  else if (outcome) toast(outcome.warning, 'warning');
}

/** A record as it is now, for one whose edit has met another's. */
export interface Current {
  revision: string;
  state: ReactNode;
}

interface FormDialogProps {
  title: string;
  verb: string;
  isDestructive?: boolean;
  isWide?: boolean;
  /** For an edit: the revision that it began from, and how to read the record again after a conflict. */
  edit?: { revision: string; reread: () => Promise<Current> };
  submit: (typed: Typed, revision: string) => Promise<Outcome>;
  children: ReactNode;
}

export function FormDialog({ title, verb, isDestructive, isWide, edit, submit, children }: FormDialogProps) {
  const [conflict, setConflict] = useState<Current>();
  const isOpen = useRef(false);
  useEffect(() => {
    isOpen.current = true;
    return () => void (isOpen.current = false);
  }, []);

  async function attempt(typed: Typed): Promise<void> {
    try {
      const outcome = await submit(typed, conflict?.revision ?? edit?.revision ?? '');
      if (isOpen.current) closeDialog();
      announce(outcome);
    } catch (error) {
      if (!isOpen.current && error instanceof Error) return toast(error.message, 'bad');
      if (!(edit && error instanceof ApiError && error.status === 409)) throw error;
      setConflict(await edit.reread());
    } finally {
      refresh();
    }
  }

  return (
    <Dialog title={title} isWide={isWide}>
      <Form
        verb={conflict ? `${verb} anyway` : verb}
        isDestructive={isDestructive}
        submit={attempt}
        cancel={closeDialog}
      >
        {children}
        {conflict && (
          <div role="alert">
            <Note tone="warning">
              <strong>Someone else changed this meanwhile, so your change was not made.</strong>
              <div>{conflict.state}</div>
            </Note>
          </div>
        )}
      </Form>
    </Dialog>
  );
}
