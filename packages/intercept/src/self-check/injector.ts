/**
 * The self-check's way into the ports. A frame that is sent to the tap is moved by a tc filter to the receiving side of
 * a port. So nothing is added to the owner's ports or bridge, and all of it goes when this process does.
 */
import { SystemError, Tap } from '@wanopt/native';
import { findTool, ip, query, run, ToolError } from '../tools.js';
import { CHECK_MAC, INJECTOR_NAME } from './rules.js';

/** A one-armed appliance has no WAN port. */
export interface InjectedPorts {
  lan: string;
  wan?: string;
}

/** The tap's interface index, or why this host cannot run the self-check: the cause, then the remedy. */
export type InjectorState = { ifindex: number } | { lack: string };

export class Injector {
  readonly #ports: InjectedPorts;
  #tap: Tap | undefined;
  #lack: string | undefined;

  constructor(ports: InjectedPorts) {
    this.#ports = ports;
  }

  /** Sets it up, and again if any of it has been removed. */
  async ensure(): Promise<InjectorState> {
    if (!this.#lack && !(await this.#isIntact())) this.#lack = await this.#setUp();
    if (this.#lack) {
      this.close();
      return { lack: this.#lack };
    }
    const [link] = await query<{ ifindex: number; flags: string[] }>('ip', 'link', 'show', 'dev', INJECTOR_NAME);
    if (!link!.flags.includes('UP')) await ip('link', 'set', 'dev', INJECTOR_NAME, 'up');
    return { ifindex: link!.ifindex };
  }

  close(): void {
    this.#tap?.close();
    this.#tap = undefined;
  }

  async #isIntact(): Promise<boolean> {
    if (!this.#tap) return false;
    const filters = await run('tc', ['filter', 'show', 'dev', INJECTOR_NAME, 'egress']).catch(() => '');
    return Object.values(this.#ports).every((port) => filters.includes(`to device ${port})`));
  }

  /** Returns what is lacking, if anything. Rejects if a command failed for a reason that may pass. */
  async #setUp(): Promise<string | undefined> {
    this.close();
    if (!findTool('tc')) return 'it needs the tc command. Install iproute2, and have tc on the PATH.';
    try {
      this.#tap = new Tap(INJECTOR_NAME, () => {});
    } catch (error) {
      if (!(error instanceof SystemError) || ['EMFILE', 'ENFILE', 'ENOMEM'].includes(error.code)) throw error;
      return `it cannot make the interface ${INJECTOR_NAME} (${error.message}). Let wanopt open /dev/net/tun, and restart it.`;
    }
    // It fails on a host that has no IPv6, where it is not needed.
    await ip('link', 'set', 'dev', INJECTOR_NAME, 'addrgenmode', 'none').catch(() => {});
    await ip('link', 'set', 'dev', INJECTOR_NAME, 'arp', 'off', 'up');
    const filters = Object.entries(this.#ports).map(
      ([side, port]) =>
        `filter add dev ${INJECTOR_NAME} egress protocol all u32 match ether src ${CHECK_MAC[side as keyof InjectedPorts]} ` +
        `action mirred ingress redirect dev ${port}`,
    );
    try {
      await run('tc', ['-batch', '-'], [`qdisc add dev ${INJECTOR_NAME} clsact`, ...filters, ''].join('\n'));
      return undefined;
    } catch (error) {
      if (
        !(error instanceof ToolError) ||
        !/unknown|not found|failed to load|not supported|no such file/i.test(error.message)
      )
        throw error;
      return 'it needs NET_SCH_INGRESS, NET_CLS_U32 and NET_ACT_MIRRED. Use a kernel like that of Debian 12, or later.';
    }
  }
}
