import { basename } from 'node:path';
import { isAnyArrayBuffer } from 'node:util/types';
import { pathOf } from '../../symbols/linked-files.js';
import type { ModuleOrigin } from '../../symbols/wasm-symbols.js';

/** A module is bytes without a name, so it goes by the package or the script that loaded it. */
export function originOf(loader: string): ModuleOrigin {
  const path = pathOf(loader || (process.argv[1] ?? ''));
  const packageName = /.*[/\\]node_modules[/\\]((?:@[^/\\]+[/\\])?[^/\\]+)/.exec(path)?.[1];
  return { name: packageName ?? (basename(path) || 'wasm'), path };
}

export function bytesOf(source: unknown): Uint8Array | undefined {
  if (ArrayBuffer.isView(source)) return new Uint8Array(source.buffer, source.byteOffset, source.byteLength);
  return isAnyArrayBuffer(source) ? new Uint8Array(source) : undefined;
}
