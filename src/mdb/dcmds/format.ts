import { hex } from '../../target/store.js';
import { type Call, dcmd, type Value } from '../dcmd.js';
import { CommandError } from '../errors.js';
import { escapedByte, type FormatItem, FORMATS, MAX_REPEAT, parseFormats } from '../formats.js';
import { listing } from '../render/listing.js';
import type { Session } from '../session.js';
import { symbolic } from '../symbols.js';

/** One line. */
interface Row {
  addr: number;
  values: (Value | string)[];
  text: string;
}

const MARGIN = 16;
const LINE_WIDTH = 64;
const MAX_STRING = 1 << 16;
const SEARCH_SIZES: Record<string, number> = { l: 2, L: 4, M: 8 };
const SPACING: Record<string, string> = { t: '\t', T: '\t', r: ' ' };

function stringAt(session: Session, addr: number): Uint8Array {
  let length = 0;
  while (length < MAX_STRING && session.read(addr + length, 1)[0] !== 0) length++;
  return session.read(addr, length);
}

/** Lays a format list out as lines: from memory at dot, or from the bits of dot itself. */
class Formatter {
  private at: number;
  private row: Row;
  private readonly start: number;

  constructor(
    private readonly session: Session,
    private readonly immediate: boolean,
  ) {
    this.at = this.start = Number(session.dot);
    this.row = { addr: this.at, values: [], text: '' };
  }

  *rows(items: FormatItem[], times: number): Generator<Row> {
    if (items.reduce((sum, { repeat }) => sum + repeat, 0) * times > MAX_REPEAT)
      throw new CommandError(`at most ${MAX_REPEAT} values are formatted at once`);
    for (let time = 0; time < times && items.length > 0; time++) {
      for (const item of items) {
        for (let i = 0; i < item.repeat; i++) {
          const newline = /[nN]/.test(item.letter);
          if (newline || this.row.text.length >= LINE_WIDTH) yield this.endLine();
          if (!newline) this.add(item);
        }
      }
    }
    if (this.row.text !== '') yield this.endLine();
    if (!this.immediate) this.session.increment = BigInt(this.at - this.start);
  }

  private endLine(): Row {
    const { row } = this;
    this.row = { addr: this.at, values: [], text: '' };
    return { ...row, text: row.text.trimEnd() };
  }

  private add({ letter, literal = SPACING[letter] }: FormatItem): void {
    const { session, row, immediate } = this;
    const format = FORMATS.get(letter);
    const context = { radix: session.radix, symbolic: (addr: bigint) => symbolic(session.target, Number(addr)) };
    const put = (value: Value | string, text: string, width: number): void => {
      row.values.push(value);
      row.text += width === 0 ? text : `${text} `.padEnd(width);
    };
    if (literal !== undefined) row.text += literal;
    else if (format?.show) {
      // Metadata lies above 4 GiB, so the address in dot is not cut to a pointer's size.
      const whole = /[KpP]/.test(letter) ? session.dot : BigInt.asUintN(format.size * 8, session.dot);
      const bits = immediate ? whole : session.load(BigInt(this.at), format.size);
      const text = format.show(bits, context);
      session.variables.set('0', bits);
      put(
        /[vdDeqQg]/.test(letter) ? BigInt.asIntN(format.size * 8, bits) : /[fF]/.test(letter) ? Number(text) : bits,
        text,
        /[cC]/.test(letter) ? 0 : format.size <= 2 ? 8 : 16,
      );
      this.at += immediate ? 0 : format.size;
    } else if (letter === 'a') put(this.at, `${context.symbolic(BigInt(this.at))}${immediate ? '' : ':'}`, 16);
    else if (immediate) throw new CommandError(`format '${letter}' reads memory: use / and not =`);
    else if (/[sS]/.test(letter)) {
      const bytes = stringAt(session, this.at);
      const text = letter === 's' ? new TextDecoder().decode(bytes.slice()) : [...bytes].map(escapedByte).join('');
      put(text, text, 1);
      this.at += bytes.length + 1;
    } else this.at += letter === '+' ? 1 : letter === '-' ? -1 : -Number(session.increment);
  }
}

/** Moves dot to the first match. */
function search({ session }: Call, size: number, [value, mask = '-1']: string[]): Row {
  if (value === undefined) throw new CommandError('a search needs a value, and may have a mask');
  const [wanted, bits] = [value, mask].map((text) => BigInt.asUintN(size * 8, session.evaluate(text)));
  let addr = session.dot;
  while ((session.load(addr, size) & bits) !== wanted) addr += BigInt(size);
  session.dot = addr;
  return { addr: Number(addr), values: [addr], text: hex(addr) };
}

const numbersOf = ({ values }: Row): Value[] =>
  values
    .filter((value): value is bigint => typeof value === 'bigint' || Number.isSafeInteger(value))
    .map((value) => BigInt.asUintN(64, BigInt(value)));

export const slash = dcmd({
  name: '/',
  summary: 'show memory in a format',
  description:
    'A format is letters, decimal repeat counts and "text"; ::formats lists the letters. /l, /L and /M search for a value of 2, 4 or 8 bytes.',
  example: '::walk kmem | ::head -1 | /4X',
  address: 'required',
  operands: 'format ...',
  takesCount: true,
  *run(call): Generator<Row> {
    const [first, ...rest] = call.operands;
    if (/^[vwWZ]$/.test(first) && rest.length > 0) throw new CommandError('failed to write: a dump is read-only');
    if (Object.hasOwn(SEARCH_SIZES, first)) yield search(call, SEARCH_SIZES[first], rest);
    else yield* new Formatter(call.session, false).rows(parseFormats(call.operands), call.count ?? 1);
  },
  *text(rows, { operands }) {
    for (const { addr, text } of rows)
      yield Object.hasOwn(SEARCH_SIZES, operands[0]) ? text : text && `${hex(addr)}: `.padEnd(MARGIN) + text;
  },
  pipe: numbersOf,
});

export const equals = dcmd({
  name: '=',
  summary: 'show a value in a format',
  example: '0t4096=X',
  address: 'required',
  operands: 'format ...',
  run: ({ session, operands }) => new Formatter(session, true).rows(parseFormats(operands), 1),
  *text(rows) {
    for (const { text } of rows) yield text && ' '.repeat(MARGIN) + text;
  },
  pipe: numbersOf,
});

export const formats = dcmd({
  name: 'formats',
  summary: 'list the letters of / and =',
  example: '::formats',
  address: 'none',
  run: () =>
    [...FORMATS]
      .map(([letter, { summary, size }]) => ({ letter, summary, size }))
      .sort((a, b) => (a.letter < b.letter ? -1 : 1)),
  text: (rows) =>
    listing(
      [...rows].map(({ letter, summary, size }) => [
        letter,
        `- ${summary}${size ? ` (${size} byte${size > 1 ? 's' : ''})` : ''}`,
      ]),
    ),
  pipe: 'refused',
});
