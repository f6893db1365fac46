/** A Vitest reporter that ends the run with the tests that lacked a prerequisite, and what each lacked. */
export default class SkipsReporter {
  onTestRunEnd(modules) {
    const lines = modules
      .flatMap((module) => [...module.children.allTests('skipped')])
      .filter((test) => test.result().note)
      .map((test) => `  ${test.fullName}: ${test.result().note}`);
    if (lines.length) console.log(`Skipped:\n${lines.join('\n')}\n`);
  }
}
