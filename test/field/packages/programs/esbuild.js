// Go, whose collector has no malloc and free to follow.
import { readFileSync } from 'node:fs';
import { fault, require } from './common.js';

// The build for browsers runs the module in this thread.
globalThis.self = globalThis;
const esbuild = require('esbuild-wasm/lib/browser.js');
const wasmModule = new WebAssembly.Module(readFileSync(require.resolve('esbuild-wasm/esbuild.wasm')));
await esbuild.initialize({ wasmModule, worker: false });

const source = 'enum Size { Small = 8 } export const twice = (size: number = Size.Small): number => size * 2;';
console.log((await esbuild.transform(source, { loader: 'ts', minify: true })).code);

if (fault === 'growth') {
  // A context holds its input until it is disposed of.
  for (let i = 0; i < 200; i++) await esbuild.context({ stdin: { contents: `// ${i}`.padEnd(400_000) }, write: false });
}
await esbuild.stop();
