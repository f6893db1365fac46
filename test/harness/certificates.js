import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execute } from './processes.js';

const NEW_KEY = {
  ec: ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256'],
  rsa: ['-newkey', 'rsa:2048'],
  weak: ['-newkey', 'rsa:1024'],
};

/** Certificates that `openssl` makes in a folder. Each is `{ cert, key }` in PEM, with `certFile` and `keyFile`. */
export class Certificates {
  #folder;
  #count = 0;

  constructor(folder) {
    this.#folder = folder;
  }

  /** A root, unless it has an `issuer`. It vouches only for names under `permitted`, if that is given. */
  authority(name, { permitted, usage = 'keyCertSign', ...options } = {}) {
    const constraints = permitted ? [`nameConstraints=critical,permitted;DNS:${permitted}`] : [];
    return this.#make(
      name,
      ['basicConstraints=critical,CA:TRUE', `keyUsage=critical,${usage}`, ...constraints],
      options,
    );
  }

  /** With `days` below zero it has expired. */
  host(names, options) {
    return this.#make(names[0], [`subjectAltName=${names.map((name) => `DNS:${name}`)}`], options);
  }

  async #make(name, extensions, { issuer, days = 30, keyType = 'ec' }) {
    const [certFile, keyFile, request, settings] = ['crt', 'key', 'csr', 'cnf'].map((type) =>
      join(this.#folder, `${this.#count}.${type}`),
    );
    this.#count++;
    writeFileSync(settings, ['subjectKeyIdentifier=hash', 'authorityKeyIdentifier=keyid', ...extensions].join('\n'));
    await execute([
      'openssl',
      'req',
      ...NEW_KEY[keyType],
      '-nodes',
      '-subj',
      `/CN=${name}`,
      '-keyout',
      keyFile,
      '-out',
      request,
    ]);
    const signer = issuer ? ['-CA', issuer.certFile, '-CAkey', issuer.keyFile] : ['-signkey', keyFile];
    const { stderr } = await execute([
      'openssl',
      'x509',
      '-req',
      '-in',
      request,
      ...signer,
      '-days',
      String(days),
      '-extfile',
      settings,
      '-out',
      certFile,
    ]);
    if (!existsSync(certFile)) throw new Error(`openssl made no certificate for ${name}: ${stderr}`);
    return { certFile, keyFile, cert: readFileSync(certFile, 'utf8'), key: readFileSync(keyFile, 'utf8') };
  }
}
