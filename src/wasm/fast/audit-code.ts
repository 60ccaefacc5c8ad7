// What Auditor and ContextStacks do, for the fast paths.
import type { Core } from '../../kmem/core.js';
import { Meta } from '../../layout/constants.js';
import { RECORDS } from '../../layout/records.js';
import { Op, ValType } from '../binary/opcodes.js';
import { apply, type Body, type Expr, type Operand } from './code.js';
import type { Callee } from './companion.js';
import { Ref } from './meta-code.js';

const { Bufctl, Contents, Contexts, ContextSlot, Log, Root, Stack, Thread } = RECORDS;

const VECTOR_WORDS = 4;

export class AuditCode {
  private readonly root: Ref;
  private readonly thread: Ref;
  private readonly stack: Expr;

  /** Bails unless the stack is known, the clock is not due, and the logs are running. */
  constructor(
    private readonly body: Body,
    private readonly core: Core,
    contexts: number | undefined,
  ) {
    this.root = new Ref(body, Meta.Root);
    this.thread = new Ref(body, core.thread);
    body.bailIf(this.thread.get(Thread.untilClock).eq(1).or(this.root.get(Root.logsFrozen)));
    this.stack = contexts === undefined ? body.let(core.stacks.intern([])) : this.lookUp(new Ref(body, contexts));
  }

  allocated(ctl: Ref): void {
    ctl.set(Bufctl.priorAlloc, ctl.get(Bufctl.allocStack));
    ctl.set(Bufctl.priorFree, ctl.get(Bufctl.stack));
    ctl.set(Bufctl.allocStack, this.stack);
    ctl.set(Bufctl.contents, this.root.get(Root.entry));
    ctl.set(Bufctl.allocTime, this.root.float(Root.timestamp).add(1));
    this.record(ctl);
  }

  /** Bails if a buffer is being freed by another family than allocated it. */
  matchFamily(ctl: Ref): void {
    this.body.bailIf(
      ctl.follow(Bufctl.allocStack).get(Stack.family).ne(new Ref(this.body, this.stack).get(Stack.family)),
    );
  }

  /** Copies a buffer into the content log's next entry. Returns what commits that, once the free is certain. */
  saveContents(ctl: Ref, addr: Expr, size: Expr, read: Callee): () => void {
    const { body } = this;
    const { contentLog, contentBytes } = this.core.auditor;
    if (contentLog === 0) return () => undefined;
    const length = body.let(size.gt(contentBytes).choose(contentBytes, size));
    const words = body.let(length.add(15).shr(4).mul(VECTOR_WORDS).add(Contents.WORDS));
    const log = new Ref(body, contentLog);
    const entry = this.nextEntry(log, words);
    entry.set(Contents.addr, addr);
    entry.set(
      Contents.serial,
      apply(Op.I32WrapI64, ValType.I32, [apply(Op.I64TruncSatF64U, ValType.I64, [this.root.float(Root.serial)])]).add(
        1,
      ),
    );
    entry.set(Contents.length, length);
    const done = body.let(0);
    body.while(done.lt(length), () => {
      body.store(entry.address.add(done), Contents.WORDS * 4, read.call(addr.add(done)));
      body.set(done, done.add(16));
    });
    return () => {
      log.set(Log.cursor, entry.pointer.add(words));
      ctl.set(Bufctl.contents, entry.pointer);
    };
  }

  record(ctl: Ref): void {
    const { root, thread, body } = this;
    thread.set(Thread.untilClock, thread.get(Thread.untilClock).sub(1));
    ctl.set(Bufctl.stack, this.stack);
    ctl.set(Bufctl.timestamp, root.count(Root.timestamp));
    ctl.set(Bufctl.serial, root.count(Root.serial));
    if (this.core.auditor.log === 0) return;
    const log = new Ref(body, this.core.auditor.log);
    const entry = this.nextEntry(log, Bufctl.WORDS);
    log.set(Log.cursor, entry.pointer.add(Bufctl.WORDS));
    // Field by field: a wider load of what was only just stored would stall.
    for (let word = 0; word < Bufctl.WORDS;) {
      const wide = word === Bufctl.timestamp || word === Bufctl.allocTime || word === Bufctl.serial;
      entry.set(word, wide ? ctl.float(word) : ctl.get(word));
      word += wide ? 2 : 1;
    }
    ctl.set(Bufctl.lastlog, entry.pointer);
  }

  private nextEntry(log: Ref, words: Operand): Ref {
    const cursor = this.body.let(log.get(Log.cursor));
    return new Ref(this.body, cursor.add(words).gt(log.get(Log.limit)).choose(log.get(Log.base), cursor));
  }

  private lookUp(contexts: Ref): Expr {
    const { body } = this;
    const [low, high, entry] = body.params.slice(-3);
    body.bailIf(entry.ne(contexts.get(Contexts.entry)));
    const outer = body.let(contexts.get(Contexts.outer));
    const index = body.let(high.add(outer));
    const stack = body.let(0);
    body.while(stack.eq(0), () => {
      const slot = contexts.follow(
        Contexts.slots,
        index.and(contexts.get(Contexts.slotCount).sub(1)).mul(ContextSlot.WORDS),
      );
      body.bailIf(slot.get(ContextSlot.stack).eq(0));
      const other = slot
        .get(ContextSlot.low)
        .xor(low)
        .or(slot.get(ContextSlot.high).xor(high))
        .or(slot.get(ContextSlot.outer).xor(outer));
      body.set(stack, other.choose(0, slot.get(ContextSlot.stack)));
      body.set(index, index.add(1));
    });
    return stack;
  }
}
