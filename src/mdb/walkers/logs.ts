import { addressOf } from '../../target/store.js';
import { walker } from '../dcmd.js';
import { DcmdError } from '../errors.js';
import { bufctlAt } from '../lookup.js';

export const kmemLog = walker({
  name: 'kmem_log',
  aliases: ['umem_log'],
  summary: 'the records of the transaction log, newest first',
  start: 'none',
  *walk({ logs }) {
    if (!logs.exists) throw new DcmdError('no kmem transaction log');
    for (const { pointer } of logs.transactions()) yield addressOf(pointer);
  },
});

export const bufctlHistory = walker({
  name: 'bufctl_history',
  summary: "a buffer's records, newest first, from one of its bufctls",
  start: 'required',
  *walk(target, addr) {
    const latest = bufctlAt(target, addr);
    yield addressOf(latest.pointer);
    for (const { pointer, serial } of target.logs.history(latest))
      if (serial !== latest.serial) yield addressOf(pointer);
  },
});
