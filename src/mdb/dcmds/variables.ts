import { dcmd } from '../dcmd.js';
import { CommandError, DcmdError } from '../errors.js';

export const assign = dcmd({
  name: '>',
  summary: 'keep dot in a variable, to be read as <name',
  example: 'kmem_alloc_48>c; <c::kmem_cache',
  address: 'required',
  operands: 'name',
  run({ session, operands: [name] }) {
    if (!/^[\w.]+$/.test(name)) throw new CommandError(`'${name}' cannot be the name of a variable`);
    session.variables.set(name, session.dot);
    return [];
  },
});

export const vars = dcmd({
  name: 'vars',
  aliases: ['$v'],
  summary: 'list the variables',
  example: '::vars',
  address: 'none',
  run: ({ session }) =>
    [...new Set([...session.variables.keys(), 'thread'])]
      .sort()
      .map((name) => ({ name, value: session.variable(name) })),
  text: (rows, { session }) => [...rows].map(({ name, value }) => `${name} = ${session.format(value)}`),
  pipe: (row) => row.value,
});

export const unset = dcmd({
  name: 'unset',
  summary: 'forget variables',
  example: '1>one; ::unset one',
  address: 'none',
  operands: 'name ...',
  run({ session, operands }) {
    const unknown = operands.filter((name) => !session.variables.delete(name));
    if (unknown.length > 0) throw new DcmdError(`variable '${unknown[0]}' is not defined`);
    return [];
  },
});

export const radix = dcmd({
  name: '$d',
  summary: 'show or set the default radix',
  example: '0t16$d',
  address: 'optional',
  *run({ session, dot = session.radix }) {
    if (dot < 2 || dot > 16) throw new DcmdError('expected radix from 2 to 16');
    yield { radix: (session.radix = dot) };
  },
  text: (rows) => [...rows].map((row) => `radix = ${row.radix} base ten`),
  pipe: (row) => row.radix,
});
