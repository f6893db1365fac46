/** Lets one end of a test wait for the other, without using the connection between them. */
export class Signal {
  resolve!: () => void;
  readonly promise = new Promise<void>((resolve) => (this.resolve = resolve));
}
