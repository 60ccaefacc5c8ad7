import { readSync } from 'node:fs';
import { stripVTControlCharacters } from 'node:util';
import { codeOf } from '../node/files/system-errors.js';
import { ERASE_LINE } from '../node/progress.js';
import { pause, STDOUT, writeNow } from '../node/streams.js';

/** The user has seen enough of a command. */
export class Interrupted extends Error {}

const QUESTION = '>> More [<space>, <cr>, q, c] ? ';
const POLL_MILLISECONDS = 20;

/** A command does not return to the event loop, so the key is read without it. */
function readKey(): string {
  const byte = Buffer.alloc(1);
  for (;;) {
    try {
      return readSync(0, byte) === 0 ? 'q' : byte.toString('latin1');
    } catch (error) {
      if (codeOf(error) !== 'EAGAIN') return 'q';
      pause(POLL_MILLISECONDS);
    }
  }
}

/** Holds one command's output after each screenful. */
export class Pager {
  private readonly height = (process.stdout.rows || Infinity) - 1;
  private left = this.height;

  before(line: string): void {
    if (this.left <= 0) this.left = this.ask();
    this.left -= Math.ceil((stripVTControlCharacters(line).length || 1) / (process.stdout.columns || Infinity));
  }

  /** Returns how many more lines to show. */
  private ask(): number {
    process.stdin.setRawMode(true);
    writeNow(STDOUT, QUESTION);
    const key = readKey();
    writeNow(STDOUT, ERASE_LINE);
    process.stdin.setRawMode(false);
    if (['q', 'n', '\x03', '\x04'].includes(key)) throw new Interrupted();
    return 'ca'.includes(key) ? Infinity : '\r\n'.includes(key) ? 1 : this.height;
  }
}
