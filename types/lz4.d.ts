declare module 'lz4' {
  const lz4: {
    encodeBound(inputBytes: number): number;
    /** `output` must have room for `encodeBound` bytes. Returns the length written. */
    encodeBlock(input: Buffer, output: Buffer): number;
    /** Returns the length written, or a negative number if `input` is no block that fits `output`. */
    decodeBlock(input: Buffer, output: Buffer): number;
  };
  export default lz4;
}
