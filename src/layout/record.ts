/** `address` points into the managed memory. `*Name` points to a metadata record, as a word index. */
export type FieldType = 'u32' | 'f64' | 'address' | `*${string}`;

export interface RecordLayout {
  words: number;
  fields: Record<string, { offset: number; type: FieldType }>;
}

export type LayoutTable = Record<string, RecordLayout>;
type Declarations = Record<string, Record<string, FieldType>>;

/** Each field's offset in 32-bit words, and `WORDS`: the size of the fixed part, where any trailing array starts. */
export type Offsets<D extends Declarations> = {
  readonly [R in keyof D]: { readonly [F in keyof D[R] | 'WORDS']: number };
};

export function layOut(declarations: Declarations): LayoutTable {
  const table: LayoutTable = {};
  for (const [name, types] of Object.entries(declarations)) {
    const layout: RecordLayout = { words: 0, fields: {} };
    for (const [field, type] of Object.entries(types)) {
      if (type === 'f64') layout.words += layout.words % 2;
      layout.fields[field] = { offset: layout.words, type };
      layout.words += type === 'f64' ? 2 : 1;
    }
    table[name] = layout;
  }
  return table;
}

export function offsetsOf<D extends Declarations>(table: LayoutTable): Offsets<D> {
  const records = Object.entries(table).map(([name, { words, fields }]) => {
    const offsets = Object.entries(fields).map(([field, { offset }]) => [field, offset] as const);
    return [name, Object.fromEntries([...offsets, ['WORDS', words]])] as const;
  });
  return Object.fromEntries(records) as Offsets<D>;
}
