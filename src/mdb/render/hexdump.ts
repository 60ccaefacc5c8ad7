import { asciiOf } from '../../report/printable.js';

export interface DumpStyle {
  /** In bytes. */
  group: number;
  width: number;
  ascii: boolean;
  /** Whether each group is shown as a little-endian integer. */
  integers: boolean;
}

export const PLAIN_DUMP: DumpStyle = { group: 4, width: 16, ascii: true, integers: false };

/** A cell for each byte of a line, grouped. */
function grouped(cell: (index: number) => string, { group, width, integers }: DumpStyle): string {
  const groupAt = (first: number): string =>
    Array.from({ length: group }, (_, i) => cell(first + (integers ? group - 1 - i : i))).join('');
  return Array.from({ length: width / group }, (_, i) => groupAt(i * group)).join(' ');
}

/** `bytes` start `skip` columns in. */
export function dumpLine(label: string, bytes: Uint8Array, style: DumpStyle, skip = 0): string {
  const at = (index: number): number | undefined => bytes[index - skip];
  const text = asciiOf(bytes);
  const digits = grouped((index) => at(index)?.toString(16).padStart(2, '0') ?? '  ', style);
  return `${label}:  ${digits}${style.ascii ? `  ${' '.repeat(skip)}${text}` : ''}`.trimEnd();
}

/** The columns are numbered from `first`, and the one at `marked` is pointed at. */
export function dumpHeading(labelWidth: number, first: number, marked: number, style: DumpStyle): string {
  const digit = (index: number): string => ((first + index) % 16).toString(16);
  const digits = grouped((index) => (index === marked ? '\\/' : ` ${digit(index)}`), style);
  const text = Array.from({ length: style.width }, (_, index) => (index === marked ? 'v' : digit(index))).join('');
  return `${' '.repeat(labelWidth + 3)}${digits}${style.ascii ? `  ${text}` : ''}`;
}
