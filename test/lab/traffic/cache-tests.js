/** Runs the suite http-cache-tests against the address given, and prints how each test went, as JSON. */
import { createRequire } from 'node:module';
import { getResults, runTests } from 'http-cache-tests/client/runner.mjs';
import { determineTestResult } from 'http-cache-tests/lib/display.mjs';
import core from 'http-cache-tests/tests/index.mjs';
import surrogate from 'http-cache-tests/tests/surrogate-control.mjs';

const suites = [...core, surrogate];
const fetch = createRequire(import.meta.resolve('http-cache-tests/cli.mjs'))('node-fetch');
await runTests(suites, fetch, false, process.argv[2]);
const results = getResults();
const outcomes = suites
  .flatMap(({ tests }) => tests)
  .filter(({ id }) => id in results)
  .map(({ id, kind = 'required' }) => ({
    id,
    kind,
    passes: determineTestResult(suites, id, results)[2] === '\u2705',
    why: results[id][1] ?? 'a test that it depends on fails',
  }));
// Its connections would keep it running.
process.stdout.write(JSON.stringify(outcomes), () => process.exit());
