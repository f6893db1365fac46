import type { TraceLevel } from '@wanopt/config';

export const TRACE_LEVELS: TraceLevel[] = ['off', 'events', 'detail'];
