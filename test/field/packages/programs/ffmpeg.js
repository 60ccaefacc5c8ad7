// It ends each command with an abort() that it catches, and its x264 writes just above its stack.
import { readFileSync } from 'node:fs';
import { digest, fault, require } from './common.js';

// The package is built for a web worker.
Object.assign(globalThis, { self: globalThis, location: { href: import.meta.url } });
const core = await require('@ffmpeg/core')({ wasmBinary: readFileSync(require.resolve('@ffmpeg/core/wasm')) });

for (const [command, file] of [
  ['-f lavfi -i testsrc2=duration=1:size=64x48:rate=8 -pix_fmt yuv420p -c:v libx264', 'clip.mp4'],
  ['-f lavfi -i sine=duration=1', 'tone.flac'],
  ['-i tone.flac -ar 8000', 'tone.wav'],
]) {
  console.log(`${file}: status ${core.exec(...command.split(' '), file)}`, digest(core.FS.readFile(file)));
  core.reset();
}

if (fault === 'underflow') core.HEAPU8[core._malloc(40) - 1] ^= 1; // @underflow
if (fault === 'overflow') {
  // An argv with room for one of its two arguments.
  const argv = core._malloc(4);
  core.setValue(argv, core._malloc(1), 'i32');
  core.setValue(core.getValue(argv, 'i32'), 0, 'i8');
  core._ffmpeg(2, argv); // @overflow
}
