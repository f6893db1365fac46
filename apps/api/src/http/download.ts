/** An answer that is a file. */
export class Download {
  readonly type: string;
  readonly name: string;
  readonly body: Buffer | string;

  constructor(type: string, name: string, body: Buffer | string) {
    this.type = type;
    // It goes into a header.
    this.name = name.replace(/[^\w.-]/g, '_');
    this.body = body;
  }
}
