import { type ChildProcess, spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { BridgeError } from './tools.js';

// nft says nothing when a command succeeds. So each is followed by this word, which it complains about in turn.
const SENTINEL = 'wanopt_end_of_command';
const PATIENCE_MS = 10_000;

/** An `nft` process on a pipe. The tables that it owns go when it does, and it goes when this process does. */
export class Nft {
  readonly #child: ChildProcess;
  readonly #exited: Promise<unknown>;
  readonly #waiting: ((complaints: string[]) => void)[] = [];
  #isClosing = false;
  #hasExited = false;

  constructor(onUnexpectedExit: () => void) {
    // In a session of its own, so that Ctrl-C reaches only us, and connections are reset before the rules go.
    this.#child = spawn('nft', ['--interactive'], { stdio: ['pipe', 'ignore', 'pipe'], detached: true });
    this.#child.stdin!.on('error', () => {});
    let complaints: string[] = [];
    createInterface(this.#child.stderr!).on('line', (line) => {
      if (line.includes('Error:')) complaints.push(line.slice(line.indexOf('Error:') + 'Error: '.length));
      if (line !== SENTINEL) return;
      this.#waiting.shift()?.(complaints.slice(0, -1));
      complaints = [];
    });
    this.#exited = new Promise((resolve) => this.#child.on('error', resolve).on('close', resolve)).then(() => {
      this.#hasExited = true;
      for (const settle of this.#waiting.splice(0)) settle(['it has exited']);
      if (!this.#isClosing) onUnexpectedExit();
    });
  }

  async apply(line: string): Promise<void> {
    const timeout = setTimeout(() => this.#child.kill('SIGKILL'), PATIENCE_MS);
    const [complaint] = await new Promise<string[]>((resolve) => {
      if (this.#hasExited) return resolve(['it has exited']);
      this.#waiting.push(resolve);
      this.#child.stdin!.write(`${line}\n${SENTINEL}\n`);
    });
    clearTimeout(timeout);
    if (complaint) throw new BridgeError(`nft refused the rules: ${complaint}. Run \`wanopt doctor\`.`);
  }

  async close(): Promise<void> {
    this.#isClosing = true;
    this.#child.kill('SIGKILL');
    await this.#exited;
  }
}
