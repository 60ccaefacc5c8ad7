import { dcmd } from '../dcmd.js';
import { decimal } from '../options.js';

export const HOW_MANY = { n: decimal('N', 'how many, in decimal; 10 unless given'), '#': decimal('N', 'the same') };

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
  pipe: (value) => value,
});
