import { afterAll, beforeEach, expect, onTestFinished } from 'vitest';
import { hasTool, prerequisite } from '../harness/index.js';
import { launchBrowser, Visitor } from './browser.js';

/** One browser for the tests of a file. What it returns makes a visitor, whose test fails on any fault in a page. */
export function shareBrowser() {
  let browser;
  beforeEach((context) => prerequisite(context, 'chromium', hasTool('chromium')));
  afterAll(() => browser?.close());
  return async (appliance, options = {}) => {
    const visitor = await Visitor.arrive((browser ??= await launchBrowser()), appliance, options);
    onTestFinished(async () => {
      await visitor.close();
      expect(visitor.faults).toEqual([]);
    });
    return visitor;
  };
}
