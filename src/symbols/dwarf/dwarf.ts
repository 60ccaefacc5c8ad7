import type { Range } from '../../layout/image.js';
import { Reader, tolerantly } from '../../wasm/binary/reader.js';
import { openUnit, type Sections } from './forms.js';
import { LineTable, type Position } from './lines.js';
import { At, type Entry, Unit } from './unit.js';

const enum Tag {
  InlinedSubroutine = 0x1d,
  Subprogram = 0x2e,
}
const MAX_REFERENCE_HOPS = 8;

export interface SourceFrame extends Position {
  name?: string;
  linkageName?: string;
}

/** A function, or one place where a function was inlined. */
interface Scope {
  entry: Entry;
  ranges: Range[];
  inlined: Scope[];
}

const covers = (ranges: Range[], address: number): boolean =>
  ranges.some(({ start, end }) => address >= start && address < end);

/** Looks up addresses, which count from the start of the code section's contents. A unit is read when first needed. */
export class Dwarf {
  private readonly units: { unit: Unit; ranges: Range[] }[] = [];
  private readonly details = new Map<Unit, { functions: Scope[]; lines?: LineTable }>();

  constructor(private readonly sections: Sections) {
    const reader = new Reader(sections('info'));
    tolerantly(() => {
      while (!reader.done) {
        const start = reader.offset;
        const { unit: content, offsetSize } = openUnit(reader);
        const unit = tolerantly(() => new Unit(sections, start, content, offsetSize));
        if (unit) this.units.push({ unit, ranges: tolerantly(() => unit.ranges(unit.root)) ?? [] });
      }
    });
  }

  /** The frames at an address, innermost first: more than one where calls were inlined. */
  framesAt(address: number): SourceFrame[] {
    const unit = this.units.find(({ ranges }) => covers(ranges, address))?.unit;
    if (!unit) return [];
    const { functions, lines } = this.detailsOf(unit);
    const chain: Scope[] = [];
    for (let scopes = functions, scope; (scope = scopes.find(({ ranges }) => covers(ranges, address)));) {
      chain.push(scope);
      scopes = scope.inlined;
    }
    let position = lines?.at(address) ?? {};
    if (chain.length === 0) return [position];
    return chain.reverse().map(({ entry }) => {
      const frame = { ...position, ...tolerantly(() => this.namesOf(unit, entry)) };
      const [file, line, column] = [At.CallFile, At.CallLine, At.CallColumn].map((at) => unit.number(entry, at) ?? 0);
      position = lines?.position(file, line, column) ?? {};
      return frame;
    });
  }

  private detailsOf(unit: Unit): { functions: Scope[]; lines?: LineTable } {
    let details = this.details.get(unit);
    if (!details) {
      const program = unit.number(unit.root, At.StmtList);
      const readLines = (offset: number): LineTable =>
        new LineTable(this.sections, offset, unit.string(unit.root, At.CompDir) ?? '');
      const lines = program === undefined ? undefined : tolerantly(() => readLines(program));
      this.details.set(unit, (details = { functions: tolerantly(() => functionsOf(unit)) ?? [], lines }));
    }
    return details;
  }

  /** An inlined call, or a definition, may leave its names to the entry that it refers to. */
  private namesOf(start: Unit, first: Entry): SourceFrame {
    const names: SourceFrame = {};
    let [unit, entry] = [start, first];
    for (let hops = 0; hops < MAX_REFERENCE_HOPS; hops++) {
      names.name ??= unit.string(entry, At.Name);
      names.linkageName ??= unit.string(entry, At.LinkageName) ?? unit.string(entry, At.MipsLinkageName);
      const offset = unit.reference(entry, At.AbstractOrigin) ?? unit.reference(entry, At.Specification);
      const home =
        offset !== undefined && this.units.find((each) => offset >= each.unit.start && offset < each.unit.end);
      if (!home) break;
      [unit, entry] = [home.unit, home.unit.entryAt(offset)];
    }
    return names;
  }
}

function functionsOf(unit: Unit): Scope[] {
  const functions: Scope[] = [];
  const open: { scope: Scope; depth: number }[] = [];
  for (const [entry, depth] of unit.entries()) {
    while (open.length > 0 && open[open.length - 1].depth >= depth) open.pop();
    if (entry.tag !== Tag.Subprogram && entry.tag !== Tag.InlinedSubroutine) continue;
    const scope: Scope = { entry, ranges: unit.ranges(entry), inlined: [] };
    const siblings = entry.tag === Tag.Subprogram ? functions : open.at(-1)?.scope.inlined;
    if (scope.ranges.length > 0) siblings?.push(scope);
    open.push({ scope, depth });
  }
  return functions;
}
