/** An entry point of its own, which loads no addon: a start restores forwarding before anything else can fail. */
export { readNotes, restoreForwarding } from '@wanopt/intercept/bridge-notes';
