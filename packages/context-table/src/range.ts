export const MAX_UINT32 = 0xffff_ffff;

/** Typed arrays wrap or drop what does not fit, so every number is checked on its way into shared memory. */
export function checkInteger(name: string, value: number, min: number, max: number): void {
  if (!Number.isInteger(value) || value < min || value > max) {
    throw new RangeError(`${name} must be a whole number from ${min} to ${max}, not ${value}`);
  }
}
