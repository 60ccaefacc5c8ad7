import { AnyMap, originalPositionFor, type TraceMap, traceSegment } from '@jridgewell/trace-mapping';
import { unescape } from 'node:querystring';
import { pathToFileURL } from 'node:url';
import { linkedPath, pathOf, readIfPossible } from '../node/files/linked-files.js';
import type { Position } from './dwarf/lines.js';

/** A map that is missing or damaged costs only its lines. */
export function parseSourceMap(map: string | object | undefined, mapPath: string): TraceMap | undefined {
  try {
    return map ? new AnyMap(map as string, pathToFileURL(mapPath).href) : undefined;
  } catch {
    return undefined;
  }
}

/** Loads the map that a file names. */
export function loadSourceMap(reference: string, referrer: string): TraceMap | undefined {
  const inline = /^data:[^,]*?(;base64)?,(.*)$/s.exec(reference);
  if (inline)
    return parseSourceMap(inline[1] ? Buffer.from(inline[2], 'base64').toString() : unescape(inline[2]), referrer);
  const path = linkedPath(reference, referrer);
  return path === undefined ? undefined : parseSourceMap(readIfPossible(path)?.toString(), path);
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

/** The text of one of a map's sources, if the map has it. */
export function originalSource(map: TraceMap, file: string): string | undefined {
  const text: unknown = map.sourcesContent?.[map.resolvedSources.findIndex((url) => pathOf(url) === file)];
  return typeof text === 'string' ? text : undefined;
}

/**
 * A wasm source map has one line, whose columns are offsets in the module. A mapping has no end, so code without lines
 * of its own seems to continue the function before it. `from` is the offset where the mapping begins.
 */
export function wasmPosition(map: TraceMap, pc: number): { position: Position; from: number } | undefined {
  const position = originalPosition(map, 1, pc + 1);
  return position && { position, from: traceSegment(map, 0, pc)?.[0] ?? 0 };
}
