import { AnyMap, originalPositionFor, type TraceMap, traceSegment } from '@jridgewell/trace-mapping';
import { textOf } from '../layout/bytes.js';
import type { Position } from './dwarf/lines.js';
import type { Sources } from './sources.js';

/** A map that is missing or damaged costs only its lines. */
export function parseSourceMap(
  map: string | object | undefined,
  place: string,
  sources: Sources,
): TraceMap | undefined {
  try {
    const parsed = map ? new AnyMap(map as string, sources.urlOf(place)) : undefined;
    if (parsed) parsed.resolvedSources = parsed.resolvedSources.map((url) => sources.placeOf(url));
    return parsed;
  } catch {
    return undefined;
  }
}

function inlineText(data: string, base64: boolean): string | undefined {
  try {
    return base64 ? textOf(Uint8Array.from(atob(data), (byte) => byte.charCodeAt(0))) : decodeURIComponent(data);
  } catch {
    return base64 ? undefined : data;
  }
}

/** Loads the map that a file names. */
export function loadSourceMap(reference: string, referrer: string | undefined, sources: Sources): TraceMap | undefined {
  const inline = /^data:[^,]*?(;base64)?,(.*)$/s.exec(reference);
  if (inline) return parseSourceMap(inlineText(inline[2], inline[1] !== undefined), referrer ?? '', sources);
  const place = sources.linked(reference, referrer);
  return place === undefined ? undefined : parseSourceMap(textOf(sources.read(place)), place, sources);
}

/** The reference at the end of a script. */
export const mapReferenceOf = (script: string): string | undefined =>
  [...script.matchAll(/^\/\/[#@] sourceMappingURL=(\S+)/gm)].at(-1)?.[1];

/** Lines and columns count from 1, in and out. */
export function originalPosition(map: TraceMap, line: number, column: number): Position | undefined {
  try {
    const found = originalPositionFor(map, { line, column: column - 1 });
    return found.source === null ? undefined : { file: found.source, line: found.line, column: found.column + 1 };
  } catch {
    return undefined;
  }
}

/** The text of one of a map's sources, if the map has it. */
export function originalSource(map: TraceMap, file: string): string | undefined {
  const text: unknown = map.sourcesContent?.[map.resolvedSources.indexOf(file)];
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
