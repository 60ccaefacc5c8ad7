// The debug information that a module keeps in other files.
import type { TraceMap } from '@jridgewell/trace-mapping';
import { sameBytes } from '../layout/bytes.js';
import { Reader, tolerantly } from '../wasm/binary/reader.js';
import { customSectionOf, readSections, type Sectioned, SectionId, sectionOf } from '../wasm/binary/sections.js';
import { loadSourceMap } from './source-maps.js';
import type { Sources } from './sources.js';

/** Follows the URL in a custom section: from the module or its loader, else from the working folder. */
function follow<T>(
  module: Sectioned,
  section: string,
  origin: string,
  load: (url: string, referrer?: string) => T | undefined,
): T | undefined {
  const content = customSectionOf(module, section);
  const url = content && tolerantly(() => new Reader(content).name());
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
