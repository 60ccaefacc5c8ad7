import { pointerOf } from '../../view/store.js';
import { type Call, dcmd, type Value } from '../dcmd.js';
import { CommandError } from '../errors.js';
import { decimal, flag } from '../options.js';
import { symbolic } from '../symbols.js';
import { decode, type Member, memberOf, pointee, type Refinement, takeType, type Type } from '../types.js';

const OPTIONS = {
  a: flag("show each member's address, or its offset when no address is given"),
  t: flag('show types'),
  T: flag('the same'),
  d: flag('decimal'),
  x: flag('hexadecimal, also for counters'),
  h: flag('show padding'),
  i: flag('dot is the value, and not its address'),
  n: flag('do not name what pointers point to'),
  s: decimal('depth', 'open structures and arrays only this deep'),
  c: decimal('n', 'show at most so many characters of a string'),
  l: decimal('n', 'show at most so many elements of an array (100)'),
  C: flag('show whole strings'),
  L: flag('show whole arrays'),
};
type PrintCall = Call<typeof OPTIONS>;

const DEFAULT_ELEMENTS = 100;
const INDENT = '    ';

interface Row {
  name: string;
  type: string;
  addr: number;
  size: number;
  value?: Value;
  /** The value as it is shown. */
  text?: string;
  members?: Row[];
  /** For an array: how many elements it has, shown or not. */
  length?: number;
}

/** Something in memory. Without an address, `addr` is an offset and nothing is read. */
interface Place extends Refinement {
  addr: number;
  type: Type;
  length?: number;
}

function valueAt({ session }: PrintCall, { addr, type, stored }: Place): Value {
  if (stored === undefined) return decode(type, session.load(BigInt(addr), type.size));
  return type.kind === 'double' ? stored : decode(type, BigInt(stored));
}

function placeOf(call: PrintCall, { addr, type }: Place, member: Member): Place {
  const stored = (name: string): number =>
    call.dot === undefined ? 0 : Number(valueAt(call, placeOf(call, { addr, type }, memberOf(type, name))));
  return {
    addr: addr + member.offset,
    type: member.type,
    length: typeof member.length === 'string' ? stored(member.length) : member.length,
    ...(call.dot !== undefined && member.refine?.(call.target, addr)),
  };
}

/** Follows `a.b->c[2]`. */
function follow(call: PrintCall, start: Place, path: string): Place {
  if (!/^\w+(?:(?:\.|->)\w+|\[\w+\])*$/.test(path)) throw new CommandError(`syntax error in the member '${path}'`);
  let place = start;
  for (const [, name, index] of path.matchAll(/(\w+)|\[(\w+)\]/g)) {
    if (place.type.kind === 'pointer' && place.length === undefined) {
      if (call.dot === undefined) throw new CommandError('a pointer cannot be followed without an address');
      const addr = Number(valueAt(call, place));
      if (addr === 0) throw new CommandError(`cannot follow ${path}: it leads through a null pointer`);
      place = { addr, type: pointee(call.target, place.type), stride: place.stride };
    } else if (index !== undefined && place.length === undefined)
      throw new CommandError(`${path} indexes what is not an array`);
    const { addr, type, stride = type.size } = place;
    place =
      index === undefined
        ? placeOf(call, place, memberOf(type, name))
        : { addr: addr + Number(call.session.evaluate(index)) * stride, type };
  }
  return place;
}

function textOf({ target, options }: PrintCall, { kind, record }: Type, value: Value): string {
  const digits = value < 0 || (value < 10 && kind !== 'address') ? String(value) : `0x${value.toString(16)}`;
  if (kind !== 'pointer')
    return options.d || (kind === 'double' && !(options.x && Number.isInteger(value))) ? String(value) : digits;
  if (record === 'String' && value !== 0) {
    const whole = target.store.string(pointerOf(Number(value)));
    const shown = whole.slice(0, options.C ? undefined : options.c);
    return `${digits} ${JSON.stringify(shown)}${shown === whole ? '' : '...'}`;
  }
  const name = options.n ? '' : symbolic(target, Number(value));
  return name === '' || name === value.toString(16) ? digits : `${digits} (${name})`;
}

function rowOf(call: PrintCall, name: string, place: Place, depth: number): Row {
  const { addr, type, length } = place;
  const { options, dot, session } = call;
  const row = { name, type: type.name, addr, size: type.size * (length ?? 1), length };
  const open = depth < (options.s ?? Infinity);
  if (length !== undefined) {
    if (dot !== undefined) session.read(addr, row.size);
    const shown =
      open && dot !== undefined ? Math.min(length, options.L ? length : (options.l ?? DEFAULT_ELEMENTS)) : 0;
    return {
      ...row,
      members: Array.from({ length: shown }, (_, i) =>
        rowOf(call, '', { addr: addr + i * type.size, type }, depth + 1),
      ),
    };
  }
  if (type.kind === 'struct')
    return {
      ...row,
      members: open
        ? type.members.map((member) => rowOf(call, member.name, placeOf(call, place, member), depth + 1))
        : [],
    };
  if (dot === undefined) return row;
  const value = options.i ? decode(type, BigInt.asUintN(type.size * 8, session.dot)) : valueAt(call, place);
  return { ...row, value, text: textOf(call, type, value) };
}

function* linesOf(row: Row, options: PrintCall['options'], indent = ''): Generator<string> {
  const { name, type, addr, text, members, length } = row;
  const at = (where: number): string => indent + (options.a ? `${where.toString(16)} ` : '');
  const label = `${options.t || options.T ? `${type}${type.endsWith('*') ? '' : ' '}` : ''}${name}`.trimEnd();
  const line = (value: string | undefined): string =>
    at(addr) + [label, value].filter(Boolean).join(name ? ' = ' : ' ');
  if (!members) yield line(text);
  else if (length !== undefined)
    yield line(`[ ${[...members.map((each) => each.text), ...(members.length < length ? ['...'] : [])].join(', ')} ]`);
  else if (members.length === 0) yield line('{ ... }');
  else {
    yield line('{');
    let end = addr;
    for (const member of members) {
      if (options.h && member.addr > end) yield `${INDENT}${at(end)}<<HOLE of ${member.addr - end} bytes>>`;
      yield* linesOf(member, options, indent + INDENT);
      end = member.addr + member.size;
    }
    yield `${indent}}`;
  }
}

const valuesOf = ({ value, addr, length, members }: Row): Value[] =>
  length !== undefined
    ? (members ?? []).flatMap(valuesOf)
    : [
        value === undefined
          ? addr
          : BigInt.asUintN(64, typeof value === 'bigint' ? value : BigInt(Math.trunc(value) % 2 ** 64 || 0)),
      ];

export const print = dcmd({
  name: 'print',
  summary: "show one of the allocator's structures, or members of it",
  description:
    'Members may use ., -> and [i]. It pipes their values. Without an address it shows the layout. Tab lists the types.',
  example: 'kmem_alloc_48::print kmem_cache_t cache_bufsize cache_arena->vm_name',
  address: 'optional',
  operands: 'type [member ...]',
  options: OPTIONS,
  *run(call): Generator<Row> {
    const [type, paths] = takeType(call.target, call.operands);
    if (call.options.i && type.kind === 'struct') throw new CommandError('print: -i needs a scalar type');
    const start = { addr: call.dot ?? 0, type };
    if (paths.length === 0) yield rowOf(call, '', start, 0);
    for (const path of paths) yield rowOf(call, path, follow(call, start, path), 0);
    if (call.dot !== undefined) call.session.dot = call.dot + type.size;
  },
  *text(rows, { options }) {
    for (const row of rows) yield* linesOf(row, options);
  },
  pipe: valuesOf,
});
