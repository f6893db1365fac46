import type { TraceLevel } from '@wanopt/config';
import { formatHostPort } from '@wanopt/config/plain';
import type { Route, Traffic } from '@wanopt/tunnel';
import type { TraceLine } from '../commands.js';
import { reaches, type Tracer } from '../tracer.js';

/** Logs the life of one flow, at its own trace level or at that of all flows. */
export class FlowTrace {
  level: TraceLevel = 'off';
  readonly #tracer: Tracer;
  readonly #id: number;
  readonly #route: Route;
  #traffic: Traffic | undefined;

  constructor(tracer: Tracer, id: number, route: Route) {
    this.#tracer = tracer;
    this.#id = id;
    this.#route = route;
  }

  event(message: string, fields?: TraceLine['fields']): void {
    if (this.#wants('events')) this.#write(message, fields);
  }

  moved(traffic: Traffic): void {
    this.#traffic = traffic;
    if (this.#wants('detail')) this.#write('moved');
  }

  #wants(level: 'events' | 'detail'): boolean {
    return reaches(this.level, level) || this.#tracer.wants('flows', level);
  }

  #write(message: string, fields?: TraceLine['fields']): void {
    const [client, server] = [this.#route.client, this.#route.server].map(formatHostPort);
    const { lanIn, lanOut, wanIn, wanOut } = this.#traffic ?? {};
    this.#tracer.write('flows', message, { id: this.#id, client, server, ...fields, lanIn, lanOut, wanIn, wanOut });
  }
}
