/** Loaded into every process and thread of the tests, to put the sanitized addon in the real one's place. */
import { writeFileSync } from 'node:fs';

const { SANITIZED_ADDON } = process.env;
const { dlopen } = process;

process.dlopen = (module, path, ...flags) => {
  if (!path.endsWith('/wanopt.node')) return dlopen(module, path, ...flags);
  writeFileSync(`${SANITIZED_ADDON}.loaded`, '');
  return dlopen(module, SANITIZED_ADDON, ...flags);
};

// A small buffer then has an allocation of its own, whose ends ASan guards.
Buffer.poolSize = 0;
