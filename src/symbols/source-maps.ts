import { AnyMap, originalPositionFor, type TraceMap } from '@jridgewell/trace-mapping';
import { readFileSync } from 'node:fs';
import { fileURLToPath, pathToFileURL } from 'node:url';
import type { Position } from './dwarf/lines.js';

export function pathOf(url: string): string {
  try {
    return url.startsWith('file:') ? fileURLToPath(url.replace(/[?#].*/, '')) : url;
  } catch {
    return url;
  }
}

export function readTextIfPossible(path: string): string | undefined {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return undefined;
  }
}

/** A map that is missing or damaged costs only its lines. */
export function parseSourceMap(map: string | object | undefined, mapPath: string): TraceMap | undefined {
  try {
    return map ? new AnyMap(map as string, pathToFileURL(mapPath).href) : undefined;
  } catch {
    return undefined;
  }
}

/** Loads the map that a file names. Only inline maps and local files are read, never the network. */
export function loadSourceMap(reference: string, referrer: string): TraceMap | undefined {
  const inline = /^data:[^,]*;base64,(.*)$/s.exec(reference);
  if (inline) return parseSourceMap(Buffer.from(inline[1], 'base64').toString(), referrer);
  const base = pathToFileURL(referrer).href;
  if (!URL.canParse(reference, base)) return undefined;
  const url = new URL(reference, base);
  // A map that would be served beside the module lies beside it on disk.
  const path = pathOf(url.protocol === 'file:' ? url.href : new URL(`./${url.pathname.split('/').pop()}`, base).href);
  return parseSourceMap(readTextIfPossible(path), path);
}

/** Lines and columns count from 1, in and out. */
export function originalPosition(map: TraceMap, line: number, column: number): Position | undefined {
  try {
    const found = originalPositionFor(map, { line, column: column - 1 });
    return found.source === null
      ? undefined
      : { file: pathOf(found.source), line: found.line, column: found.column + 1 };
  } catch {
    return undefined;
  }
}
