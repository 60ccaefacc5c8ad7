import type { TraceMap } from '@jridgewell/trace-mapping';
import { findSourceMap } from 'node:module';
import type { FrameSymbol } from '../layout/image.js';
import { inlineMapOfEvaluated } from './evaluated-scripts.js';
import { pathOf, readIfPossible } from './linked-files.js';
import { isGlue, isLibraryPath } from './own-code.js';
import { loadSourceMap, originalPosition, parseSourceMap } from './source-maps.js';

interface Script {
  map?: TraceMap;
  library: boolean;
}

/** Resolves JavaScript frames, through their source maps where they have any. */
export class ScriptSymbols {
  private readonly scripts = new Map<string, Script>();

  resolve(name: string, url: string, line: number, column: number): FrameSymbol {
    let script = this.scripts.get(url);
    if (!script) this.scripts.set(url, (script = load(url)));
    const original = line > 0 && script.map ? originalPosition(script.map, line, column) : undefined;
    const position = original ?? {
      file: pathOf(url) || undefined,
      line: line || undefined,
      column: column || undefined,
    };
    return { function: name, ...position, library: script.library || isLibraryPath(position.file ?? '') };
  }
}

function load(url: string): Script {
  const path = pathOf(url);
  if (!path || isLibraryPath(path)) return { library: true };
  const source = readIfPossible(path)?.toString() ?? '';
  // A loader that compiles in memory, as tsx does, leaves its map with Node.
  const cached = parseSourceMap(findSourceMap(url)?.payload, path);
  const reference = inlineMapOfEvaluated(url) ?? [...source.matchAll(/^\/\/[#@] sourceMappingURL=(\S+)/gm)].at(-1)?.[1];
  return { map: cached ?? (reference ? loadSourceMap(reference, path) : undefined), library: isGlue(source) };
}
