import { dcmd, type Value } from '../dcmd.js';
import { HOW_MANY, howMany } from '../options.js';

export const tail = dcmd({
  name: 'tail',
  summary: 'pass on the last values of a pipe',
  example: '::walk kmem | ::tail -3',
  address: 'optional',
  options: HOW_MANY,
  gathers: true,
  run({ inputs, options }) {
    const length = howMany(options);
    const ring: Value[] = [];
    let seen = 0;
    if (length > 0) for (const value of inputs) ring[seen++ % length] = value;
    return [...ring.slice(seen % length), ...ring.slice(0, seen % length)];
  },
  pipe: (value) => value,
});
