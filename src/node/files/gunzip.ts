// A program: unpacks a gzipped dump from stdin to stdout, and says on stderr why it stopped early, if it did.
import { createReadStream, writeFileSync } from 'node:fs';
import { constants, createGunzip } from 'node:zlib';
import { MAGIC, MAX_FILE_BYTES } from '../../dump/format.js';
import { causeOf } from './system-errors.js';

try {
  const unpacked = createGunzip({ chunkSize: 1 << 20, finishFlush: constants.Z_SYNC_FLUSH });
  createReadStream('', { fd: 0, start: 0, highWaterMark: 1 << 18 }).pipe(unpacked);
  let total = 0;
  for await (const chunk of unpacked as AsyncIterable<Buffer>) {
    writeFileSync(1, chunk);
    // The reader will say that it is no dump.
    if (total === 0 && !MAGIC.startsWith(chunk.toString('latin1', 0, MAGIC.length))) break;
    if ((total += chunk.length) > MAX_FILE_BYTES) throw new Error('it is larger than any dump can be');
  }
} catch (error) {
  writeFileSync(2, causeOf(error));
}
