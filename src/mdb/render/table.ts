import { printable } from '../../report/printable.js';

export interface Column<T = unknown> {
  /** One line, or two with a newline between. */
  heading: string;
  width: number;
  align: 'left' | 'right';
  /** Where the heading is not aligned as the values are. */
  headingAlign?: 'left' | 'right';
  format(value: T): string;
}

/** By the field of a row that each one shows. */
export type Columns<Row> = { [K in keyof Row]?: Column<Row[K]> };

const POINTER_WIDTH = 16;

const column = <T>(
  heading: string,
  width: number,
  align: Column['align'],
  format: (value: T) => string,
): Column<T> => ({ heading, width, align, format });

export const left = (heading: string, width = 0): Column<string> => column(heading, width, 'left', printable);
export const right = (heading: string, width = 0): Column<string> => column(heading, width, 'right', printable);
export const count = (heading: string, width = 8): Column<number> => column<number>(heading, width, 'right', String);

export const hex = (heading: string, width = POINTER_WIDTH, align: Column['align'] = 'left'): Column<number> =>
  column(heading, width, align, (value) => value.toString(16));

/** Hex with leading zeros. */
export const padded = (
  heading: string,
  width = POINTER_WIDTH,
  headingAlign: Column['align'] = 'left',
): Column<number> => ({
  ...column<number>(heading, width, 'right', (value) => value.toString(16).padStart(width, '0')),
  headingAlign,
});

/** Scaled by 1024: whole where that is exact, else to three significant digits. */
export function scaled(bytes: number): string {
  let unit = 0;
  for (; bytes >= 1024; unit++) bytes /= 1024;
  return `${Number.isInteger(bytes) || bytes >= 999.5 ? Math.round(bytes) : bytes.toPrecision(3)}${['', ...'KMGTPE'][unit]}`;
}

export const size = (heading: string, width: number): Column<number> => column(heading, width, 'right', scaled);

function entries<Row>(columns: Columns<Row>): [keyof Row, Column][] {
  return Object.entries(columns) as [keyof Row, Column][];
}

const fit = (text: string, width: number, align: Column['align']): string =>
  align === 'left' ? text.padEnd(width) : text.padStart(width);

export function headingLines<Row>(columns: Columns<Row>): string[] {
  const all = entries(columns).map(([, each]) => each);
  const height = Math.max(...all.map(({ heading }) => heading.split('\n').length));
  return Array.from({ length: height }, (_, line) =>
    all
      .map(({ heading, width, align, headingAlign = align }) =>
        fit(heading.split('\n').at(line - height) ?? '', width, headingAlign),
      )
      .join(' ')
      .trimEnd(),
  );
}

export function ruleLine<Row>(columns: Columns<Row>): string {
  return entries(columns)
    .map(([, { width }]) => '-'.repeat(width))
    .join(' ');
}

/** A field that the row lacks is left blank. */
export function rowLine<Row>(columns: Columns<Row>, row: Partial<Row>): string {
  let line = '';
  for (const key in columns) {
    const each = columns[key] as Column;
    line += `${fit(row[key] === undefined ? '' : each.format(row[key]), each.width, each.align)} `;
  }
  return line.trimEnd();
}

/** The headings come with the first row, so that a dcmd that fails at once prints only its error. */
export function* tableLines<Row>(columns: Columns<Row>, rows: Iterable<Row>): Generator<string> {
  let first = true;
  for (const row of rows) {
    if (first) yield* headingLines(columns);
    first = false;
    yield rowLine(columns, row);
  }
}
