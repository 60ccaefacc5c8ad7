import type { TraceMap } from '@jridgewell/trace-mapping';
import { findSourceMap } from 'node:module';
import type { FrameSymbol } from '../layout/image.js';
import { pathOf, readIfPossible } from '../node/files/linked-files.js';
import { inlineMapOfEvaluated, keptMapOfEvaluated } from '../node/hook/evaluated-scripts.js';
import { Anchors } from './anchors.js';
import type { Position } from './dwarf/lines.js';
import { isGlue, isLibraryPath } from './own-code.js';
import { loadSourceMap, originalPosition, originalSource, parseSourceMap } from './source-maps.js';

interface Script {
  map?: TraceMap;
  library: boolean;
}

/** Anything larger is a bundle, whose text says little and takes long to read. */
const MAX_ANCHORED_LENGTH = 1 << 20;

/** Resolves JavaScript frames, through their source maps where they have any. */
export class ScriptSymbols {
  private readonly scripts = new Map<string, Script>();
  private readonly anchors = new Map<string, Anchors | undefined>();

  resolve(name: string, url: string, line: number, column: number): FrameSymbol {
    let script = this.scripts.get(url);
    if (!script) this.scripts.set(url, (script = load(url)));
    const original = line > 0 && script.map ? originalPosition(script.map, line, column) : undefined;
    const position = original ?? {
      file: pathOf(url) || undefined,
      line: line || undefined,
      column: column || undefined,
    };
    const library = script.library || isLibraryPath(position.file ?? '');
    const anchor = library ? undefined : this.anchorAt(position, original && script.map);
    return { function: name, ...position, library, ...(anchor && { anchor }) };
  }

  private anchorAt({ file, line, column = 1 }: Position, map: TraceMap | undefined): string | undefined {
    if (file === undefined || line === undefined) return undefined;
    if (!this.anchors.has(file)) {
      const source = (map && originalSource(map, file)) ?? readIfPossible(file)?.toString();
      this.anchors.set(file, source && source.length <= MAX_ANCHORED_LENGTH ? new Anchors(source) : undefined);
    }
    return this.anchors.get(file)?.at(line, column);
  }
}

function load(url: string): Script {
  const path = pathOf(url);
  if (!path || isLibraryPath(path)) return { library: true };
  const source = readIfPossible(path)?.toString() ?? '';
  // A loader that compiles in memory, as tsx does, leaves its map with Node.
  const cached = parseSourceMap(findSourceMap(url)?.payload ?? keptMapOfEvaluated(url), path);
  const reference = inlineMapOfEvaluated(url) ?? [...source.matchAll(/^\/\/[#@] sourceMappingURL=(\S+)/gm)].at(-1)?.[1];
  return { map: cached ?? (reference ? loadSourceMap(reference, path) : undefined), library: isGlue(source) };
}
