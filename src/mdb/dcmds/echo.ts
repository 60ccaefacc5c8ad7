import { dcmd } from '../dcmd.js';

export const echo = dcmd({
  name: 'echo',
  summary: 'print the arguments',
  example: '::echo the cache is at $[kmem_alloc_48]',
  address: 'none',
  operands: '[word ...]',
  run: ({ operands }) => operands.join(' ').split('\n'),
});
