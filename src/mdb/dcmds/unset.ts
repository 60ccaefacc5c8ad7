import { dcmd } from '../dcmd.js';
import { DcmdError } from '../errors.js';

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
