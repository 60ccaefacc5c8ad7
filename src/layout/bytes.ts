import { sha256 } from '@noble/hashes/sha2';
import { bytesToHex, hexToBytes } from '@noble/hashes/utils';

export { bytesToHex as hexOf, hexToBytes as bytesOfHex };

export const utf8 = (text: string): Uint8Array => new TextEncoder().encode(text);
export const textOf = (bytes: Uint8Array | undefined): string =>
  new TextDecoder('utf-8', { ignoreBOM: true }).decode(bytes);
export const sha256Of = (text: string): Uint8Array => sha256(utf8(text));

/** The first hex digits of a value's hash. */
export const digestOf = (value: unknown, digits: number): string =>
  bytesToHex(sha256Of(JSON.stringify(value))).slice(0, digits);

export function sameBytes(a: Uint8Array, b: Uint8Array): boolean {
  if (a.length !== b.length) return false;
  for (let i = 0; i < a.length; i++) if (a[i] !== b[i]) return false;
  return true;
}

/** For bytes that start on a word. */
export function isZero({ buffer, byteOffset, length }: Uint8Array): boolean {
  const words = new Int32Array(buffer, byteOffset, length >>> 2);
  for (let i = 0; i < words.length; i++) if (words[i] !== 0) return false;
  return new Uint8Array(buffer, byteOffset + words.byteLength, length % 4).every((byte) => byte === 0);
}
