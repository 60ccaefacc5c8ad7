// The debug information that a module keeps in other files.
import type { TraceMap } from '@jridgewell/trace-mapping';
import { sameBytes } from '../layout/bytes.js';
import { Reader, tolerantly } from '../wasm/binary/reader.js';
import { customSectionOf, readSections, type Sectioned, SectionId, sectionOf } from '../wasm/binary/sections.js';
import { loadSourceMap } from './source-maps.js';
import type { Sources } from './sources.js';

function referenceIn(module: Sectioned, section: string): string | undefined {
  const content = customSectionOf(module, section);
  return content && tolerantly(() => new Reader(content).name());
}

/** The URLs of the files that a module keeps its debug information in. */
export const linkedFilesOf = (module: Sectioned): string[] =>
  ['external_debug_info', 'sourceMappingURL'].flatMap((section) => referenceIn(module, section) ?? []);

/** Follows the URL in a custom section: from the module or its loader, else from the working folder. */
function follow<T>(
  module: Sectioned,
  section: string,
  origin: string,
  load: (url: string, referrer?: string) => T | undefined,
): T | undefined {
  const url = referenceIn(module, section);
  return url ? (load(url, origin) ?? load(url)) : undefined;
}

/** One from another build would give wrong lines. It is known by its build id or its code, as far as it has kept those. */
function isOfSameBuild(module: Sectioned, file: Sectioned): boolean {
  const codeOf = (each: Sectioned): Uint8Array | undefined => {
    const code = sectionOf(each, SectionId.Code);
    return code && each.bytes.subarray(code.start, code.end);
  };
  return [codeOf, (each: Sectioned) => customSectionOf(each, 'build_id')].every((markOf) => {
    const [ours, theirs] = [markOf(module), markOf(file)];
    return !ours || !theirs || sameBytes(ours, theirs);
  });
}

/** The file that has a module's DWARF: the one that -gseparate-dwarf made, else the module itself. */
export function dwarfFileOf(module: Sectioned, origin: string, sources: Sources): Sectioned {
  const load = (url: string, referrer?: string): Sectioned | undefined => {
    const bytes = sources.read(sources.linked(url, referrer) ?? '');
    const file = bytes && tolerantly(() => ({ bytes, sections: readSections(bytes) }));
    return file && isOfSameBuild(module, file) ? file : undefined;
  };
  return follow(module, 'external_debug_info', origin, load) ?? module;
}

export function sourceMapOf(module: Sectioned, origin: string, sources: Sources): TraceMap | undefined {
  return follow(module, 'sourceMappingURL', origin, (url, referrer) => loadSourceMap(url, referrer, sources));
}
