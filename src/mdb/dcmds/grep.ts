import { dcmd } from '../dcmd.js';
import { expressionOf } from '../language/expression.js';

export const grep = dcmd({
  name: 'grep',
  summary: 'keep the values for which an expression is not zero',
  example: "::walk kmem | ::grep '*.==0'",
  address: 'required',
  operands: 'expression ...',
  run: ({ session, operands }) => (expressionOf(operands)(session) === 0n ? [] : [session.dot]),
  pipe: (value) => value,
});
