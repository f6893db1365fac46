/** The system's Chromium, as a user of the GUI. */
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { chromium } from 'playwright-core';
import { execute, PASSWORD } from '../harness/index.js';

const AXE = readFileSync(createRequire(import.meta.url).resolve('axe-core/axe.min.js'), 'utf8');

export const DESK = { width: 1360, height: 860 };
export const PHONE = { width: 390, height: 800 };

export async function launchBrowser(options = {}) {
  const executablePath = (await execute(['sh', '-c', 'command -v chromium'])).stdout.trim();
  return chromium.launch({ executablePath, ...options });
}

/** One browser profile, at one appliance. */
export class Visitor {
  page;
  /** Uncaught errors, breaches of the CSP, and requests to anywhere else. */
  faults = [];
  #origin;

  /** `options` are those of a Playwright context. */
  static async arrive(browser, { admin }, options = {}) {
    const visitor = new Visitor();
    const origin = (visitor.#origin = `https://${admin}`);
    const context = await browser.newContext({ ignoreHTTPSErrors: true, viewport: DESK, ...options });
    const page = (visitor.page = await context.newPage());
    page.on('pageerror', ({ message }) => visitor.faults.push(message));
    page.on('console', (line) => /Content.Security.Policy/.test(line.text()) && visitor.faults.push(line.text()));
    page.on('request', (request) => request.url().startsWith(`${origin}/`) || visitor.faults.push(request.url()));
    return visitor;
  }

  async signIn(name, password = PASSWORD) {
    await this.page.goto(this.#origin);
    await this.submit(this.page, { Name: name, Password: password }, 'Sign in');
    await this.page.getByRole('heading', { name: 'Dashboard' }).waitFor();
  }

  /** Resolves once all of the page has loaded. */
  async open(path) {
    await this.page.goto(`${this.#origin}/#${path}`);
    await this.page.locator('h1').waitFor();
    await this.page.evaluate(() => new Promise((resolve) => globalThis.requestAnimationFrame(resolve)));
    await this.page.locator('[aria-busy=true]').first().waitFor({ state: 'detached' });
  }

  /** The paths of every page and tab, as the menus give them. */
  async paths() {
    const linked = (within) =>
      this.page.locator(`${within} a`).evaluateAll((links) => links.map(({ hash }) => hash.slice(1)));
    const paths = new Set();
    for (const path of await linked('nav[aria-label=Pages]')) {
      await this.open(path);
      for (const each of [path, ...(await linked('nav.tabs'))]) paths.add(each);
    }
    return [...paths];
  }

  get dialog() {
    return this.page.getByRole('dialog');
  }

  /** Also one that says it is disabled. */
  press(name, within = this.page) {
    return within.getByRole('button', { name, exact: true }).first().click({ force: true });
  }

  async submit(form, fields, verb) {
    for (const [label, text] of Object.entries(fields)) await form.getByLabel(label, { exact: true }).fill(text);
    await this.press(verb, form);
  }

  /** Presses a button, and sends the dialog that it opens. */
  async fillIn(button, fields, verb) {
    await this.press(button);
    await this.submit(this.dialog, fields, verb);
  }

  see(text) {
    return this.page.getByText(text).first().waitFor();
  }

  /** What axe finds serious or critical. */
  async violations() {
    const { violations } = await this.page.evaluate(`${AXE}; axe.run({ resultTypes: ['violations'] })`);
    return violations
      .filter(({ impact }) => impact === 'serious' || impact === 'critical')
      .flatMap(({ id, nodes }) => nodes.map(({ html, failureSummary }) => `${id}: ${html}: ${failureSummary}`));
  }

  close() {
    return this.page.context().close();
  }
}
