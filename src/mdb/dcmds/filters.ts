// The dcmds that work on the values in a pipe, whatever those are.
import { dcmd, type Value } from '../dcmd.js';
import { compile, type Expression } from '../language/expression.js';
import { decimal, flag } from '../options.js';

const HOW_MANY = { n: decimal('N', 'how many, in decimal; 10 unless given'), '#': decimal('N', 'the same') };
const itself = (value: Value): Value => value;

/** By the operands of one command, so that a pipe of millions parses its expression once. */
const compiled = new WeakMap<readonly string[], Expression>();

function expressionOf(operands: readonly string[]): Expression {
  let expression = compiled.get(operands);
  if (!expression) compiled.set(operands, (expression = compile(operands.join(' '))));
  return expression;
}

export const grep = dcmd({
  name: 'grep',
  summary: 'keep the values for which an expression is not zero',
  example: "::walk kmem | ::grep '*.==0'",
  address: 'required',
  operands: 'expression ...',
  run: ({ session, operands }) => (expressionOf(operands)(session) === 0n ? [] : [session.dot]),
  pipe: itself,
});

export const map = dcmd({
  name: 'map',
  summary: 'replace each value with that of an expression',
  example: "::walk kmem | ::head -2 | ::map '.+8'",
  address: 'required',
  operands: 'expression ...',
  run: ({ session, operands }) => [(session.dot = expressionOf(operands)(session))],
  pipe: itself,
});

export const head = dcmd({
  name: 'head',
  summary: 'pass on the first values of a pipe',
  example: '::walk kmem | ::head -3',
  address: 'optional',
  options: HOW_MANY,
  gathers: true,
  *run({ inputs, options }) {
    let left = options.n ?? options['#'] ?? 10;
    if (left === 0) return;
    for (const value of inputs) {
      yield value;
      if (--left === 0) return;
    }
  },
  pipe: itself,
});

export const tail = dcmd({
  name: 'tail',
  summary: 'pass on the last values of a pipe',
  example: '::walk kmem | ::tail -3',
  address: 'optional',
  options: HOW_MANY,
  gathers: true,
  run({ inputs, options }) {
    const length = options.n ?? options['#'] ?? 10;
    const ring: Value[] = [];
    let seen = 0;
    if (length > 0) for (const value of inputs) ring[seen++ % length] = value;
    return [...ring.slice(seen % length), ...ring.slice(0, seen % length)];
  },
  pipe: itself,
});

export const count = dcmd({
  name: 'count',
  summary: 'count the values of a pipe, in decimal',
  example: '::walk kmem | ::count',
  address: 'optional',
  gathers: true,
  *run({ inputs }) {
    const values = inputs[Symbol.iterator]();
    let total = 0;
    while (!values.next().done) total++;
    yield total;
  },
  text: (rows) => [...rows].map(String),
  pipe: itself,
});

export const sort = dcmd({
  name: 'sort',
  summary: 'sort the values of a pipe',
  example: '::walk kmem | ::sort -r | ::head -3',
  address: 'optional',
  options: { r: flag('largest first'), u: flag('each value once') },
  gathers: true,
  *run({ inputs, options }) {
    let values = new BigUint64Array(1024);
    let length = 0;
    for (const value of inputs) {
      if (length === values.length) {
        const full = values;
        values = new BigUint64Array(length * 2);
        values.set(full);
      }
      values[length++] = BigInt(value);
    }
    const sorted = values.subarray(0, length).sort();
    if (options.r) sorted.reverse();
    for (let i = 0; i < length; i++) if (!options.u || sorted[i] !== sorted[i - 1]) yield sorted[i];
  },
  pipe: itself,
});
