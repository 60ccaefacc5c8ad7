import { dcmd } from '../dcmd.js';
import { HOW_MANY, howMany } from '../options.js';

export const head = dcmd({
  name: 'head',
  summary: 'pass on the first values of a pipe',
  example: '::walk kmem | ::head -3',
  address: 'optional',
  options: HOW_MANY,
  gathers: true,
  *run({ inputs, options }) {
    let left = howMany(options);
    if (left === 0) return;
    for (const value of inputs) {
      yield value;
      if (--left === 0) return;
    }
  },
  pipe: (value) => value,
});
