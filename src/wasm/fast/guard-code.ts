// The fast paths' work in the program's memory: what GuardKeeper does, for buffers of whole 16-byte vectors.
import { Size } from '../../layout/constants.js';
import { Pattern } from '../../layout/guards.js';
import { ValType } from '../binary/opcodes.js';
import { apply, type Body, Code, type Expr, type Operand, vector } from './code.js';
import { type Callee, Companion } from './companion.js';

const VECTOR = 16;

const filled = (pattern: number): Expr => vector(pattern, pattern, pattern, pattern);
const at = (addr: Expr): Expr => addr.load(0, ValType.V128);
const differs = (changed: Expr): Expr => apply(Code.V128AnyTrue, ValType.I32, [changed]);

const freeTag = (ctl: Expr): Expr => vector(Pattern.Redzone, Pattern.Redzone, ctl, ctl.xor(Pattern.TagFree));

function allocatedTag(bufsize: Expr, size: Expr, ctl: Expr): Expr {
  const redzone = size.eq(bufsize).choose(Pattern.RedzoneWithGuard, Pattern.Redzone);
  return vector(redzone, size.mul(251).add(1), ctl, ctl.xor(Pattern.TagAllocated));
}

/** A mask of the bytes of a vector that lie within the request, given how many of its bytes are left from there. */
function requested(body: Body, remaining: Expr): Expr {
  const count = body.let(remaining);
  body.set(count, apply(Code.I32GtS, ValType.I32, [count, VECTOR]).choose(VECTOR, count));
  body.set(count, apply(Code.I32LtS, ValType.I32, [count, 0]).choose(0, count));
  const positions = vector(0x03020100, 0x07060504, 0x0b0a0908, 0x0f0e0d0c);
  return apply(Code.I8x16LtS, ValType.V128, [positions, apply(Code.I8x16Splat, ValType.V128, [count])]);
}

function eachVector(body: Body, from: Operand, end: Expr, visit: (addr: Expr) => void): void {
  const addr = body.let(from);
  body.while(addr.lt(end), () => {
    visit(addr);
    body.set(addr, addr.add(VECTOR));
  });
}

/** Checks a free buffer and marks it allocated. */
function claim(body: Body): Operand {
  const [addr, bufsize, size, ctl] = body.params;
  const tag = body.let(addr.add(bufsize));
  const changed = body.let(
    at(addr.sub(Size.Lead))
      .xor(filled(Pattern.Redzone))
      .or(at(tag).xor(freeTag(ctl))),
  );
  eachVector(body, addr, tag, (each) => body.set(changed, changed.or(at(each).xor(filled(Pattern.Free)))));
  body.bailIf(differs(changed));
  eachVector(body, addr, tag, (each) => {
    const mask = requested(body, addr.add(size).sub(each));
    body.store(
      each,
      0,
      apply(Code.V128Bitselect, ValType.V128, [filled(Pattern.Uninitialized), filled(Pattern.GuardWord), mask]),
    );
  });
  body.store(tag, 0, allocatedTag(bufsize, size, ctl));
  body.return(1);
  return 0;
}

/** Checks an allocated buffer and marks it free. */
function retire(body: Body): Operand {
  const [addr, bufsize, size, ctl] = body.params;
  const tag = body.let(addr.add(bufsize));
  const changed = body.let(
    at(addr.sub(Size.Lead))
      .xor(filled(Pattern.Redzone))
      .or(at(tag).xor(allocatedTag(bufsize, size, ctl))),
  );
  eachVector(body, addr.add(size.and(-VECTOR)), tag, (each) => {
    const mask = requested(body, addr.add(size).sub(each));
    body.set(
      changed,
      changed.or(apply(Code.V128AndNot, ValType.V128, [at(each).xor(filled(Pattern.GuardWord)), mask])),
    );
  });
  body.bailIf(differs(changed));
  eachVector(body, addr, tag, (each) => body.store(each, 0, filled(Pattern.Free)));
  body.store(tag, 0, freeTag(ctl));
  body.return(1);
  return 0;
}

export interface GuardCode {
  /** Both take (addr, bufsize, size, bufctl). If anything is amiss, they change nothing and return 0. */
  claim: Callee;
  retire: Callee;
  /** Reads a vector. */
  read: Callee;
}

/** A module has one memory, so this work is in a companion of its own, which `user` imports. */
export function importGuardCode(user: Companion, memory: WebAssembly.Memory): GuardCode {
  const companion = new Companion(memory);
  companion.export('claim', companion.define(4, claim));
  companion.export('retire', companion.define(4, retire));
  companion.export(
    'read',
    companion.define(1, ({ params }) => at(params[0]), ValType.V128),
  );
  const exports = companion.instantiate();
  return {
    claim: user.import(exports.claim, 4),
    retire: user.import(exports.retire, 4),
    read: user.import(exports.read, 1, ValType.V128),
  };
}
