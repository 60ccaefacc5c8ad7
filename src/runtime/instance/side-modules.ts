// Side modules run as they are, but their frames show in their main module's stacks.
import { type ModuleOrigin, WasmSymbols } from '../../symbols/wasm-symbols.js';
import type { WasmModule } from '../../wasm/binary/module.js';
import { Op } from '../../wasm/binary/opcodes.js';
import { platform } from '../platform.js';

interface SideModule {
  module: WasmModule;
  symbols: () => WasmSymbols;
}

const KEPT = 256;
const known: SideModule[] = [];

export function noteSideModule(module: WasmModule, origin: ModuleOrigin): void {
  let symbols: WasmSymbols | undefined;
  if (known.some((each) => each.module === module)) return;
  if (
    known.push({ module, symbols: () => (symbols ??= new WasmSymbols(module, origin, platform().files.sources)) }) >
    KEPT
  )
    known.shift();
}

/** V8 names a frame's module only by a hash. But hardly two modules have a call at one offset of one function. */
export function sideModuleCalling(func: number, pc: number): (() => WasmSymbols) | undefined {
  const calls = ({ module }: SideModule): boolean =>
    module.functionAt(pc) === func && (module.bytes[pc] === Op.Call || module.bytes[pc] === Op.CallIndirect);
  const matches = known.filter(calls);
  return matches.length === 1 ? matches[0].symbols : undefined;
}
