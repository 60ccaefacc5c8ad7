// The fast paths' work in the program's memory: what GuardKeeper does, sixteen bytes at a time.
import { Granule } from '../../kmem/shadow.js';
import { Size } from '../../layout/constants.js';
import { Pattern } from '../../layout/guards.js';
import { Op, ValType } from '../binary/opcodes.js';
import { apply, type Body, constant, type Expr, type Local, several, vector } from './code.js';
import { type Callee, Companion } from './companion.js';
import { eachGroup, GROUP_TYPES, groupAt, VECTOR } from './groups.js';

const filled = (pattern: number): Expr => vector(pattern, pattern, pattern, pattern);
const at = (addr: Expr): Expr => addr.load(0, ValType.V128);
const differs = (changed: Expr): Expr => apply(Op.V128AnyTrue, ValType.I32, [changed]);

const freeTag = (ctl: Expr): Expr => vector(Pattern.Redzone, Pattern.Redzone, ctl, ctl.xor(Pattern.TagFree));

function allocatedTag(bufsize: Expr, size: Expr, ctl: Expr): Expr {
  const redzone = size.eq(bufsize).choose(Pattern.RedzoneWithGuard, Pattern.Redzone);
  return vector(redzone, size.mul(251).add(1), ctl, ctl.xor(Pattern.TagAllocated));
}

/** A mask of a vector's first `count` bytes. */
function requested(count: Expr): Expr {
  const positions = vector(0x03020100, 0x07060504, 0x0b0a0908, 0x0f0e0d0c);
  return apply(Op.I8x16LtS, ValType.V128, [positions, apply(Op.I8x16Splat, ValType.V128, [count])]);
}

/** Visits vectors from `addr` for as long as they start below `end`, and leaves `addr` after them. */
function eachVector(body: Body, addr: Local, end: Expr, visit: () => void): void {
  const limit = body.let(end);
  body.while(addr.lt(limit), () => {
    visit();
    body.set(addr, addr.add(VECTOR));
  });
}

function fill(body: Body, first: Expr, last: Expr, pattern: number): void {
  const value = body.let(filled(pattern));
  eachGroup(body, first, last, (group) => group.forEach((each) => body.store(each, 0, value)));
}

const bitselect = (a: Expr, b: Expr, mask: Expr): Expr => apply(Op.V128Bitselect, ValType.V128, [a, b, mask]);

/** What Shadow does. The last vector may run on into the margins, which are closed and wider than it. */
function markShadow(body: Body, open: boolean): void {
  const [addr, bufsize, size, , shadow] = body.params;
  const closed = filled(-1);
  const each = body.let(shadow.add(addr.shr(Granule.Shift)));
  if (!open) return eachVector(body, each, each.add(bufsize.shr(Granule.Shift)), () => body.store(each, 0, closed));
  const whole = body.let(size.shr(Granule.Shift));
  eachVector(body, each, each.add(whole.and(-VECTOR)), () => body.store(each, 0, filled(0)));
  const [left, odd] = [whole.and(VECTOR - 1), size.and(Granule.Bytes - 1)];
  const partial = apply(Op.I8x16Splat, ValType.V128, [odd.choose(odd, Granule.Closed)]);
  body.store(each, 0, bitselect(filled(0), bitselect(partial, closed, requested(left.add(1))), requested(left)));
}

/** Checks a free buffer and marks it allocated. */
function claim(body: Body, shadowed: boolean): void {
  const [addr, bufsize, size, ctl] = body.params;
  const tag = body.let(addr.add(bufsize));
  const changed = body.let(
    at(addr.sub(Size.Lead))
      .xor(filled(Pattern.Redzone))
      .or(at(tag).xor(freeTag(ctl))),
  );
  const free = body.let(filled(Pattern.Free));
  body.bailIf(bufsize.lt(VECTOR));
  const last = body.let(tag.sub(VECTOR));
  eachGroup(body, addr, last, (group) => group.forEach((each) => body.set(changed, changed.or(at(each).xor(free)))));
  body.bailIf(differs(changed));

  fill(body, addr, body.let(addr.add(size.and(-VECTOR)).min(last)), Pattern.Uninitialized);
  // This may run on into the buftag, which is written last.
  const slack = body.let(addr.add(size));
  body.doWhile(() => {
    body.store(slack, 0, filled(Pattern.GuardWord));
    body.set(slack, slack.add(VECTOR));
    return slack.lt(tag);
  });
  body.store(tag, 0, allocatedTag(bufsize, size, ctl));
  if (shadowed) markShadow(body, true);
  body.return(1);
}

/** Checks an allocated buffer and marks it free. */
function retire(body: Body, shadowed: boolean): void {
  const [addr, bufsize, size, ctl] = body.params;
  const tag = body.let(addr.add(bufsize));
  const guard = body.let(filled(Pattern.GuardWord));
  body.bailIf(bufsize.lt(VECTOR));
  const changed = body.let(
    at(addr.sub(Size.Lead))
      .xor(filled(Pattern.Redzone))
      .or(at(tag).xor(allocatedTag(bufsize, size, ctl))),
  );
  // The slack is read backwards from the buftag, so that only its last vector needs a mask.
  const slack = body.let(bufsize.sub(size));
  const each = body.let(tag.sub(VECTOR));
  body.while(slack.ge(VECTOR), () => {
    body.set(changed, changed.or(at(each).xor(guard)));
    body.set(each, each.sub(VECTOR));
    body.set(slack, slack.sub(VECTOR));
  });
  const rest = apply(Op.V128AndNot, ValType.V128, [at(each).xor(guard), requested(constant(VECTOR).sub(slack))]);
  body.bailIf(differs(changed.or(rest)));

  fill(body, addr, body.let(tag.sub(VECTOR)), Pattern.Free);
  body.store(tag, 0, freeTag(ctl));
  if (shadowed) markShadow(body, false);
  body.return(1);
}

export interface GuardCode {
  /** Both take (addr, bufsize, size, bufctl, shadow). If anything is amiss, they change nothing and return 0. */
  claim: Callee;
  retire: Callee;
  /** Reads the group of vectors from its first address, none beyond its second. */
  read: Callee;
}

/** A module has one memory, so this work is in a companion of its own, which `user` imports. */
export function importGuardCode(user: Companion, memory: WebAssembly.Memory, shadowed: boolean): GuardCode {
  const companion = new Companion(memory);
  companion.export(
    'claim',
    companion.define(5, (body) => claim(body, shadowed)),
  );
  companion.export(
    'retire',
    companion.define(5, (body) => retire(body, shadowed)),
  );
  companion.export(
    'read',
    companion.define(2, ({ params: [first, last] }) => several(groupAt(first, last).map(at)), GROUP_TYPES),
  );
  const exports = companion.instantiate();
  return {
    claim: user.import(exports.claim, 5),
    retire: user.import(exports.retire, 5),
    read: user.import(exports.read, 2, GROUP_TYPES),
  };
}
