import { request } from 'node:https';
import { buffer } from 'node:stream/consumers';

export const PASSWORD = 'a long enough password';

/** A caller of an appliance's HTTPS address. Like a browser it keeps its cookie, and it checks the certificate. */
export class ApiClient {
  /** Sent with each request. */
  headers = {};
  #appliance;
  #ca;

  static async stranger(appliance) {
    const client = new ApiClient();
    client.#appliance = appliance;
    client.#ca = await appliance.cli('certificate', 'show', '--pem');
    return client;
  }

  /** With a new API token. */
  static async withToken(appliance, role, name = role) {
    const client = await ApiClient.stranger(appliance);
    client.headers.authorization = `Bearer ${(await appliance.json('token', 'add', name, '--role', role)).token}`;
    return client;
  }

  /** As a new user. */
  static async signedIn(appliance, role, name = role) {
    await appliance.addUser(name, role, PASSWORD);
    const client = await ApiClient.stranger(appliance);
    await client.signIn(name);
    return client;
  }

  /** Another stranger. */
  anew() {
    const client = new ApiClient();
    [client.#appliance, client.#ca] = [this.#appliance, this.#ca];
    return client;
  }

  async signIn(name, password = PASSWORD) {
    const { user } = await this.must('POST', '/api/v1/session', { name, password });
    this.headers['x-csrf-token'] = user.csrfToken;
  }

  /** Resolves with the response, which is yet to be read. A `body` that is no string is sent as JSON. */
  open(method, path, body, { headers, ...options } = {}) {
    const content = body === undefined ? {} : { 'content-type': 'application/json' };
    const all = { method, path, ca: this.#ca, agent: false, headers: { ...this.headers, ...content, ...headers } };
    return new Promise((resolve, reject) => {
      request(`https://${this.#appliance.admin}`, { ...all, ...options }, (response) => {
        const cookie = response.headers['set-cookie']?.[0].split(';')[0];
        if (cookie) this.headers.cookie = cookie;
        resolve(response);
      })
        .on('error', reject)
        .end(typeof body === 'string' ? body : JSON.stringify(body));
    });
  }

  /** Resolves with `{ status, headers, body }`. The body is parsed if it is JSON, and else a buffer. */
  async send(...args) {
    const response = await this.open(...args);
    const { statusCode: status, headers } = response;
    const bytes = await buffer(response);
    return { status, headers, body: /json/.test(headers['content-type']) ? JSON.parse(bytes) : bytes };
  }

  /** For a request that must succeed. Resolves with its body. */
  async must(...args) {
    const { status, body } = await this.send(...args);
    if (status !== 200) throw new Error(`${args[0]} ${args[1]}: ${status}: ${body.error}`);
    return body;
  }
}
