// Writes two snapshots of a module that holds so many buffers, a tenth of them new in the second.
import { readFileSync } from 'node:fs';
import { WASI } from 'node:wasi';
import { instantiate } from 'kmdb';

const [buffers, before, after] = process.argv.slice(2);
const bytes = readFileSync(new URL('../fixtures/c/hoard.wasm', import.meta.url));
const { instance, writeDump } = await instantiate(bytes, new WASI({ version: 'preview1' }).getImportObject(), {
  verifyAtExit: false,
});
for (const [share, path] of [
  [0.9, before],
  [0.1, after],
]) {
  instance.exports.hoard(buffers * share);
  writeDump(path, { contents: false });
}
