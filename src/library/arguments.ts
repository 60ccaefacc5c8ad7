function described(value: unknown): string {
  if (typeof value === 'string') return `'${value}'`;
  if (typeof value === 'bigint') return `${value}n`;
  return Object(value) === value ? Object.prototype.toString.call(value) : String(value);
}

/** Throws unless the value is a whole number from `min` to `max`. */
export function checkInteger(
  value: unknown,
  name: string,
  min = 0,
  max = Number.MAX_SAFE_INTEGER,
): asserts value is number {
  if (typeof value !== 'number') throw new TypeError(`${name} must be a number, not ${described(value)}`);
  if (Number.isInteger(value) && value >= min && value <= max) return;
  const range = max === Number.MAX_SAFE_INTEGER ? `of at least ${min}` : `from ${min} to ${max}`;
  throw new RangeError(`${name} must be a whole number ${range}, not ${value}`);
}

/** Throws on a misspelt option, which would otherwise be ignored in silence. */
export function checkOptionNames(options: object, known: readonly string[], callee: string): void {
  const unknown = Object.keys(options).find((name) => !known.includes(name));
  if (unknown !== undefined) throw new TypeError(`${callee} has no option '${unknown}' (it has ${known.join(', ')})`);
}

/** An address as a caller may have it. Wasm gives those above 2 GiB to JavaScript as negative numbers. */
export function toAddress(addr: number): number {
  if (addr >>> 0 === addr) return addr;
  checkInteger(addr, 'the address', -(2 ** 31), 2 ** 32 - 1);
  return addr >>> 0;
}
