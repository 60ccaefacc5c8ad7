import { dcmd } from '../dcmd.js';
import { memberOf, sizeText, takeType } from '../types.js';

export const offsetof = dcmd({
  name: 'offsetof',
  summary: 'show the offset of a member',
  example: '::offsetof kmem_slab_t slab_refcnt',
  address: 'none',
  operands: 'type member ...',
  run({ target, operands }) {
    const [type, names] = takeType(target, operands);
    return names
      .map((name) => memberOf(type, name))
      .map((member) => ({ type: type.name, member: member.name, offset: member.offset, size: member.type.size }));
  },
  text: (rows) =>
    [...rows].map(
      ({ type, member, offset, size }) =>
        `offsetof (${type}, ${member}) = ${sizeText(offset)}, sizeof (...->${member}) = ${sizeText(size)}`,
    ),
  pipe: (row) => row.offset,
});
