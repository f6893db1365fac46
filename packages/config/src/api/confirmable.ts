/** Which operations can be made so that they are reverted unless they are confirmed. */

/** By the beginning of their paths. */
const CONFIRMABLE =
  /^(POST|PUT|DELETE) \/(settings|rules|subnets|forwards|socks|applications|classes|links|bridge|one-armed|overrides|certificate|tls\/trusted)(\/|$)/;
const OTHERS = ['PUT /config', 'POST /config/rollback', 'PUT /peers/:name'];

/** Whether an operation takes `confirmWithin`. */
export const isConfirmable = (key: string): boolean => CONFIRMABLE.test(key) || OTHERS.includes(key);
