import { Reader } from '../../wasm/binary/reader.js';

/** The .debug_* sections, by the rest of their names. One that is missing is empty. */
export type Sections = (name: string) => Uint8Array;

export interface Encoding {
  version: number;
  addressSize: number;
  offsetSize: number;
}

export const enum Form {
  Addr = 0x01,
  Block2 = 0x03,
  Block4 = 0x04,
  Data2 = 0x05,
  Data4 = 0x06,
  Data8 = 0x07,
  String = 0x08,
  Block = 0x09,
  Block1 = 0x0a,
  Data1 = 0x0b,
  Flag = 0x0c,
  Sdata = 0x0d,
  Strp = 0x0e,
  Udata = 0x0f,
  RefAddr = 0x10,
  Ref1 = 0x11,
  Ref2 = 0x12,
  Ref4 = 0x13,
  Ref8 = 0x14,
  RefUdata = 0x15,
  Indirect = 0x16,
  SecOffset = 0x17,
  Exprloc = 0x18,
  FlagPresent = 0x19,
  Strx = 0x1a,
  Addrx = 0x1b,
  RefSup4 = 0x1c,
  StrpSup = 0x1d,
  Data16 = 0x1e,
  LineStrp = 0x1f,
  RefSig8 = 0x20,
  ImplicitConst = 0x21,
  Loclistx = 0x22,
  Rnglistx = 0x23,
  RefSup8 = 0x24,
  Strx1 = 0x25,
  Strx4 = 0x28,
  Addrx1 = 0x29,
  Addrx4 = 0x2c,
}

const FIXED_SIZES: Partial<Record<number, number>> = {
  [Form.FlagPresent]: 0,
  [Form.ImplicitConst]: 0,
  [Form.Data1]: 1,
  [Form.Flag]: 1,
  [Form.Ref1]: 1,
  [Form.Data2]: 2,
  [Form.Ref2]: 2,
  [Form.Data4]: 4,
  [Form.Ref4]: 4,
  [Form.RefSup4]: 4,
  [Form.Data8]: 8,
  [Form.Ref8]: 8,
  [Form.RefSig8]: 8,
  [Form.RefSup8]: 8,
  [Form.Data16]: 16,
};

/** Reads one value. For an inline string or a block, it gives the offset of the data. */
export function readForm(reader: Reader, form: number, { addressSize, offsetSize }: Encoding): number {
  const size = FIXED_SIZES[form];
  if (size !== undefined) return reader.fixed(size);
  if (form >= Form.Strx1 && form <= Form.Addrx4) return reader.fixed(((form - Form.Strx1) % 4) + 1);
  const block = (length: number): number => reader.slice(length).offset;
  switch (form) {
    case Form.Addr:
      return reader.fixed(addressSize);
    case Form.Strp:
    case Form.LineStrp:
    case Form.StrpSup:
    case Form.SecOffset:
    case Form.RefAddr:
      return reader.fixed(offsetSize);
    case Form.Udata:
    case Form.RefUdata:
    case Form.Strx:
    case Form.Addrx:
    case Form.Loclistx:
    case Form.Rnglistx:
      return reader.unsigned();
    case Form.Sdata:
      return reader.signed();
    case Form.String: {
      const start = reader.offset;
      while (reader.byte() !== 0);
      return start;
    }
    case Form.Block1:
      return block(reader.byte());
    case Form.Block2:
      return block(reader.fixed(2));
    case Form.Block4:
      return block(reader.fixed(4));
    case Form.Block:
    case Form.Exprloc:
      return block(reader.unsigned());
    default:
      return reader.fail(`unknown DWARF form 0x${form.toString(16)}`);
  }
}

/** The string that a value stands for, in the forms that need no unit. `home` is the section it was read from. */
export function stringOf(sections: Sections, home: Uint8Array, form: number, value: number): string {
  const bytes = form === Form.String ? home : sections(form === Form.LineStrp ? 'line_str' : 'str');
  return new Reader(bytes, value).cString();
}

/** Reads a unit's length, and gives a reader of the unit. */
export function openUnit(reader: Reader): { unit: Reader; offsetSize: number } {
  const length = reader.fixed(4);
  const offsetSize = length === 0xffff_ffff ? 8 : 4;
  return { unit: reader.slice(offsetSize === 8 ? reader.fixed(8) : length), offsetSize };
}

/** Linkers give the code that they dropped an address of 0, or one just below 2^32. */
export function isLive(address: number): boolean {
  return address > 0 && address < 0xffff_fffe;
}
