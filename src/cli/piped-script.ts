import { once } from 'node:events';
import { fstatSync, readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { buffer } from 'node:stream/consumers';
import { decodeText } from '../node/files/text-file.js';

const NAME = 'standard input';

/** UTF-16 has zero bytes or a mark, and neither can be in a script in UTF-8. */
const isWide = (start: Buffer): boolean => start.includes(0) || start[0] >= 0xfe;

/** The script on stdin, in any encoding. A pipe gives it line by line, so that a program can await each answer. */
export async function* pipedScript(): AsyncGenerator<string, void, void> {
  if (fstatSync(0).isFile()) return yield decodeText(readFileSync(0), NAME);
  const { stdin } = process;
  try {
    await once(stdin, 'readable');
    const start = stdin.read() as Buffer | null;
    if (start === null) return;
    stdin.unshift(start);
    if (isWide(start)) return yield decodeText(await buffer(stdin), NAME);
    for await (const line of createInterface({ input: stdin })) yield line.replaceAll('\ufeff', '');
  } finally {
    stdin.destroy();
  }
}
