import { dcmd } from '../dcmd.js';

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
