import type { Command } from 'commander';

// Every wanopt command loads this file, so the engine waits until it is needed.
const actions = () => import('./actions.js');

const BLOCK_SIZE_HELP = 'mean size of a block, 1KiB to 32KiB (default: 4KiB)';

/** Adds `signature`, `delta` and `patch`, which take their arguments in rdiff's order. */
export function addFileCommands(program: Command): void {
  const add = (name: string, description: string): Command =>
    program
      .command(name)
      .description(description)
      .option('--json', 'print a summary; the output must be a named file')
      .option('-q, --quiet', 'show no progress bar');

  add('signature', 'describe an old file, so that a delta can be made without it')
    .argument('<basis>', 'the old file, or - for stdin')
    .argument('[signature]', 'where to write; - or nothing for stdout')
    .option('-b, --block-size <size>', BLOCK_SIZE_HELP)
    .action(async (basis: string, signature: string | undefined, options: object) => {
      await (await actions()).runSignature(basis, signature, options);
    });

  add('delta', "write the changes from an old file to a new one, in rdiff's format")
    .usage('[options] <signature> [new] [delta]\n       wanopt delta [options] --basis <old> [new] [delta]')
    .argument('[signature]', 'from `wanopt signature`, or - for stdin; left out with --basis')
    .argument('[new]', 'the new file; - or nothing for stdin')
    .argument('[delta]', 'where to write; - or nothing for stdout')
    .option('--basis <old>', 'compare with the old file itself, for a far smaller delta')
    .option('-b, --block-size <size>', `with --basis: ${BLOCK_SIZE_HELP}`)
    .action(async function () {
      await (await actions()).runDelta(this.args, this.opts());
    });

  add('patch', 'rebuild a new file from the old one and a delta')
    .argument('<basis>', 'the old file')
    .argument('[delta]', 'from `wanopt delta` or `rdiff delta`; - or nothing for stdin')
    .argument('[new]', 'where to write, which may be the old file; - or nothing for stdout')
    .action(async (basis: string, delta: string | undefined, newFile: string | undefined, options: object) => {
      await (await actions()).runPatch(basis, delta, newFile, options);
    });
}
