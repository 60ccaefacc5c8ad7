import { dcmd } from '../dcmd.js';
import { sizeText, takeType } from '../types.js';

export const sizeof = dcmd({
  name: 'sizeof',
  summary: 'show the size of a type',
  example: '::sizeof kmem_slab_t',
  address: 'none',
  operands: 'type ...',
  run: ({ target, operands }) => [{ type: operands.join(' '), size: takeType(target, operands)[0].size }],
  text: (rows) => [...rows].map(({ type, size }) => `sizeof (${type}) = ${sizeText(size)}`),
  pipe: (row) => row.size,
});
