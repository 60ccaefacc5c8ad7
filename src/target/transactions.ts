import { BufState } from '../layout/constants.js';
import type { Fields } from '../layout/records.js';
import { addressOf, corrupt, type Store } from './store.js';

/** A bufctl, or a record in the transaction log. Without auditing, all from `stack` on is 0. */
export interface Transaction extends Fields<'Bufctl'> {
  /** The record's own word index. */
  pointer: number;
}

export function readTransaction(store: Store, pointer: number): Transaction {
  const { Bufctl, Cache } = store.layout;
  const words = store.word(store.word(pointer + Bufctl.cache) + Cache.bufctlWords);
  return Object.assign(store.read('Bufctl', pointer, Math.min(words, Bufctl.WORDS)), { pointer });
}

/** The transaction log and the content log. */
export class Logs {
  private readonly ring?: Fields<'Log'>;

  constructor(private readonly store: Store) {
    const log = store.root.transactionLog;
    this.ring = log === 0 ? undefined : store.read('Log', log);
    if (!this.ring) return;
    const { base, cursor, limit } = this.ring;
    const whole = [cursor, limit].every((pointer) => (pointer - base) % store.layout.Bufctl.WORDS === 0);
    if (!whole || cursor < base || cursor > limit || limit * 4 > store.view.size)
      corrupt('the log has an impossible shape');
  }

  get exists(): boolean {
    return this.ring !== undefined;
  }

  get capacity(): number {
    return this.ring ? (this.ring.limit - this.ring.base) / this.store.layout.Bufctl.WORDS : 0;
  }

  holds(pointer: number): boolean {
    const { base = 0, limit = 0 } = this.ring ?? {};
    return pointer >= base && pointer < limit && (pointer - base) % this.store.layout.Bufctl.WORDS === 0;
  }

  /** Newest first. */
  *transactions(): Generator<Transaction> {
    if (!this.ring) return;
    const { store } = this;
    const { Bufctl } = store.layout;
    const { base, limit } = this.ring;
    for (let i = 0, pointer = this.ring.cursor; i < this.capacity; i++) {
      pointer = (pointer === base ? limit : pointer) - Bufctl.WORDS;
      if (store.word(pointer + Bufctl.state) === BufState.Unused) return;
      yield readTransaction(store, pointer);
    }
  }

  /** The logged transactions on one buffer, newest first, from its bufctl or from one of them. */
  *history(latest: Transaction): Generator<Transaction> {
    let later = latest;
    for (let first = !this.holds(latest.pointer); this.holds(later.lastlog); first = false) {
      const record = readTransaction(this.store, later.lastlog);
      // The ring may have gone round since the link was made.
      const inOrder = first ? record.timestamp <= later.timestamp : record.timestamp < later.timestamp;
      if (record.addr !== latest.addr || !inOrder) return;
      yield (later = record);
    }
  }

  /** What a buffer held when this transaction freed it, unless the content log has gone round since. */
  contents({ contents, addr, serial, size }: Transaction): Uint8Array | undefined {
    if (contents === 0) return undefined;
    const { store } = this;
    const entry = store.read('Contents', contents);
    if (entry.addr !== addr || entry.serial !== serial >>> 0 || entry.length > size) return undefined;
    const { buffer, byteOffset } = store.array(contents + store.layout.Contents.WORDS, Math.ceil(entry.length / 4));
    return new Uint8Array(buffer, byteOffset, entry.length);
  }

  /** The address of a transaction's saved contents; 0 if there are none any more. */
  contentsAddress(transaction: Transaction): number {
    return this.contents(transaction) ? addressOf(transaction.contents + this.store.layout.Contents.WORDS) : 0;
  }
}
