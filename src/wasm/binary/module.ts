import { Cursor } from './instructions.js';
import { Op, ValType } from './opcodes.js';
import { MalformedError, Reader, UnsupportedError } from './reader.js';

export const enum SectionId {
  Custom = 0,
  Type = 1,
  Import = 2,
  Function = 3,
  Table = 4,
  Memory = 5,
  Global = 6,
  Export = 7,
  Start = 8,
  Element = 9,
  Code = 10,
  Data = 11,
  DataCount = 12,
  Tag = 13,
}

export const enum Extern {
  Function,
  Table,
  Memory,
  Global,
  Tag,
}

export const MAGIC_AND_VERSION = [0x00, 0x61, 0x73, 0x6d, 1, 0, 0, 0];

/** A range of the module's bytes. */
export interface Extent {
  start: number;
  end: number;
}

export interface Section extends Extent {
  id: number;
  /** Where its id byte is. `start` is past the size, and past the name of a custom section. */
  header: number;
  name?: string;
}

export interface FuncType {
  params: ValType[];
  results: ValType[];
  /** Equal for types that call_indirect takes to be the same. */
  key: string;
}

export interface Import {
  module: string;
  name: string;
  kind: Extern;
}

export interface Export {
  name: string;
  kind: Extern;
  index: number;
}

export interface Func {
  type: FuncType;
  imported?: Import;
  /** From its local declarations to its final `end`. */
  body?: Extent;
}

export interface Global {
  type: ValType;
  mutable: boolean;
  imported?: Import;
  init?: Extent;
}

export interface Memory {
  minPages: number;
  maxPages?: number;
  shared: boolean;
  is64: boolean;
}

export interface ElementSegment {
  /** The offset expression of an active segment. */
  offset?: Extent;
  /** -1 for an entry that is no function. */
  functions: number[];
}

export interface DataSegment {
  offset?: Extent;
  bytes: Uint8Array;
}

const NO_GC = 'build it without GC types and typed function references';
const REFERENCE_TYPES: readonly number[] = [ValType.FuncRef, ValType.ExternRef, ValType.ExnRef];

function readValType(reader: Reader): ValType {
  const type = reader.byte();
  if ((type >= ValType.V128 && type <= ValType.I32) || REFERENCE_TYPES.includes(type)) return type;
  throw new UnsupportedError('it uses GC types', NO_GC);
}

function readLimits(reader: Reader): Memory {
  const flags = reader.byte();
  const minPages = reader.unsigned();
  const maxPages = flags & 1 ? reader.unsigned() : undefined;
  return { minPages, maxPages, shared: (flags & 2) !== 0, is64: (flags & 4) !== 0 };
}

function readExpression(reader: Reader): Extent {
  const cursor = new Cursor(reader.bytes, reader.offset, reader.end);
  while (cursor.op !== Op.End) if (!cursor.next()) cursor.fail('unexpected end');
  const start = reader.offset;
  reader.offset = cursor.offset;
  return { start, end: cursor.offset };
}

function readSections(bytes: Uint8Array): Section[] {
  if (!MAGIC_AND_VERSION.slice(0, 4).every((byte, i) => bytes[i] === byte)) {
    throw new MalformedError('not a WebAssembly module');
  }
  const reader = new Reader(bytes, 4);
  if (reader.fixed(4) !== 1) {
    throw new UnsupportedError('it is a component, not a core module', 'build it for wasm32-wasip1');
  }
  const sections: Section[] = [];
  while (!reader.done) {
    const header = reader.offset;
    const id = reader.byte();
    const content = reader.slice(reader.unsigned());
    const name = id === SectionId.Custom ? content.name() : undefined;
    sections.push({ id, header, name, start: content.offset, end: content.end });
  }
  return sections;
}

/** A module's declarations. Function bodies are located, and decoded only on demand. */
export class WasmModule {
  readonly sections: Section[];
  readonly types: FuncType[] = [];
  readonly imports: Import[] = [];
  readonly exports: Export[] = [];
  /** Each index space has its imports first. */
  readonly functions: Func[] = [];
  readonly globals: Global[] = [];
  readonly memories: Memory[] = [];
  readonly elements: ElementSegment[] = [];
  readonly data: DataSegment[] = [];
  tableCount = 0;
  importedFunctions = 0;
  startFunction?: number;

  constructor(readonly bytes: Uint8Array) {
    this.sections = readSections(bytes);
    for (const section of this.sections) this.read(section.id, this.readerOf(section));
    if (this.functions.some((func) => !func.imported && !func.body)) throw new MalformedError('the code is missing');
  }

  readerOf({ start, end }: Extent): Cursor {
    return new Cursor(this.bytes, start, end);
  }

  customSection(name: string): Uint8Array | undefined {
    const section = this.sections.find((candidate) => candidate.name === name);
    return section && this.bytes.subarray(section.start, section.end);
  }

  /** A defined function's locals, without its parameters, and a cursor before its first instruction. */
  open(func: number): { locals: { count: number; type: ValType }[]; cursor: Cursor } {
    const cursor = this.readerOf(this.functions[func].body ?? { start: 0, end: 0 });
    const locals = cursor.vector(() => ({ count: cursor.unsigned(), type: readValType(cursor) }));
    return { locals, cursor };
  }

  /** The defined function whose body holds this offset. */
  functionAt(offset: number): number | undefined {
    let low = this.importedFunctions;
    for (let high = this.functions.length; low < high;) {
      const middle = (low + high) >>> 1;
      if ((this.functions[middle].body?.end ?? 0) <= offset) low = middle + 1;
      else high = middle;
    }
    return (this.functions[low]?.body?.start ?? Infinity) <= offset ? low : undefined;
  }

  private read(id: number, reader: Reader): void {
    const each = (item: (index: number) => unknown): void => {
      for (let i = 0, count = reader.unsigned(); i < count; i++) item(i);
    };
    switch (id) {
      case SectionId.Type:
        return each(() => this.readType(reader));
      case SectionId.Import:
        return each(() => this.readImport(reader));
      case SectionId.Function:
        return each(() => this.declare(Extern.Function, reader));
      case SectionId.Table:
        return each(() => this.declare(Extern.Table, reader));
      case SectionId.Memory:
        return each(() => this.declare(Extern.Memory, reader));
      case SectionId.Global:
        return each(() => this.declare(Extern.Global, reader));
      case SectionId.Export:
        return each(() => this.exports.push({ name: reader.name(), kind: reader.byte(), index: reader.unsigned() }));
      case SectionId.Start:
        return void (this.startFunction = reader.unsigned());
      case SectionId.Element:
        return each(() => this.readElements(reader));
      case SectionId.Code:
        return each((i) => {
          const func = this.functions[this.importedFunctions + i] ?? reader.fail('code without a function');
          const { offset, end } = reader.slice(reader.unsigned());
          func.body = { start: offset, end };
        });
      case SectionId.Data:
        return each(() => this.readData(reader));
    }
  }

  private readType(reader: Reader): void {
    if (reader.byte() !== 0x60) throw new UnsupportedError('it uses GC types', NO_GC);
    const params = reader.vector(() => readValType(reader));
    const results = reader.vector(() => readValType(reader));
    this.types.push({ params, results, key: `${params.join()}>${results.join()}` });
  }

  private readImport(reader: Reader): void {
    const imported: Import = { module: reader.name(), name: reader.name(), kind: reader.byte() };
    this.imports.push(imported);
    if (imported.kind === Extern.Function) this.importedFunctions++;
    this.declare(imported.kind, reader, imported);
  }

  private declare(kind: Extern, reader: Reader, imported?: Import): void {
    if (kind === Extern.Function) {
      const type = this.types[reader.unsigned()] ?? reader.fail('no such type');
      this.functions.push({ type, imported, body: undefined });
    } else if (kind === Extern.Table) {
      readValType(reader);
      readLimits(reader);
      this.tableCount++;
    } else if (kind === Extern.Memory) {
      this.memories.push(readLimits(reader));
    } else if (kind === Extern.Global) {
      const [type, mutable] = [readValType(reader), reader.byte() === 1];
      this.globals.push({ type, mutable, imported, init: imported ? undefined : readExpression(reader) });
    } else if (kind === Extern.Tag) {
      reader.byte();
      reader.unsigned();
    } else {
      reader.fail('unknown kind of import');
    }
  }

  private readElements(reader: Reader): void {
    const flags = reader.unsigned();
    const active = (flags & 1) === 0;
    if (active && flags & 2) reader.unsigned();
    const offset = active ? readExpression(reader) : undefined;
    if (flags & 3) reader.byte();
    const functions = reader.vector(() => {
      if ((flags & 4) === 0) return reader.unsigned();
      const cursor = this.readerOf(readExpression(reader));
      return cursor.next() && cursor.op === Op.RefFunc ? cursor.operand : -1;
    });
    this.elements.push({ offset, functions });
  }

  private readData(reader: Reader): void {
    const flags = reader.unsigned();
    if (flags === 2) reader.unsigned();
    const offset = flags === 1 ? undefined : readExpression(reader);
    this.data.push({ offset, bytes: reader.take(reader.unsigned()) });
  }
}
