import { readFileSync, statSync } from 'node:fs';
import { InputError } from '../../layout/errors.js';
import { causeOf } from './system-errors.js';

const MAX_BYTES = 256 * 1024 * 1024;

/** By the byte-order mark. Without one, UTF-16 shows in the zero byte of its first character. */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first > 0 && second === 0)) return 'utf-16le';
  return (first === 0xfe && second === 0xff) || (first === 0 && second > 0) ? 'utf-16be' : 'utf-8';
}

/** Decodes what a person wrote, however their editor saved it. Lines are ended by \n alone. */
export function decodeText(bytes: Uint8Array, name: string): string {
  const text = new TextDecoder(encodingOf(bytes)).decode(bytes);
  if (text.includes('\0')) throw new InputError(`cannot read ${name}: it is not a text file`);
  // Files that were joined have a mark at each seam.
  return text.replaceAll('\ufeff', '').replace(/\r\n?/g, '\n');
}

export function readText(path: string): string {
  try {
    if (statSync(path).size > MAX_BYTES) throw new Error(`it is larger than ${MAX_BYTES >> 20} MiB`);
    return decodeText(readFileSync(path), path);
  } catch (error) {
    throw error instanceof InputError ? error : new InputError(`cannot read ${path}: ${causeOf(error)}`);
  }
}
