import { isatty } from 'node:tty';
import { printable } from '../report/printable.js';
import { STDERR, writeNow } from './streams.js';

/** Less than this is over before anyone wonders. */
const SLOW_BYTES = 3 << 20;
const ERASE_LINE = '\r\x1b[K';

/** On a terminal, shows a line for as long as work on a large input lasts. */
export function withProgress<T>(name: string, bytes: number, work: () => T): T {
  if (bytes < SLOW_BYTES || !isatty(STDERR) || process.env.TERM === 'dumb') return work();
  writeNow(STDERR, `kmdb: working on ${printable(name).slice(-40)} (${Math.round(bytes / 2 ** 20)} MB)...`);
  try {
    return work();
  } finally {
    writeNow(STDERR, ERASE_LINE);
  }
}
