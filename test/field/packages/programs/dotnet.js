// Mono, whose interpreter reads past the ends of strings in ways that are harmless.
import { fault } from './common.js';

const framework = new URL('../../node_modules/@mlvscan/wasm-core/dist/_framework/', import.meta.url);
const { dotnet } = await import(new URL('dotnet.js', framework));
const runtime = await dotnet.create();
const { ScannerExports } = (await runtime.getAssemblyExports(runtime.getConfig().mainAssemblyName)).MLVScan.WASM;

const scan = JSON.parse(ScannerExports.ScanAssembly(Buffer.from('MZ'.repeat(300)), 'sample.dll'));
console.log(JSON.stringify({ input: scan.input, summary: scan.summary }));

if (fault) {
  const { Module } = runtime;
  const buffer = Module._malloc(40);
  Module._free(buffer);
  if (fault === 'double-free') Module._free(buffer); // @double-free
  if (fault === 'use-after-free') Module._memset(buffer, 0, 8); // @use-after-free
}
