import { spawnSync } from 'node:child_process';
import type { Terminal } from '../../mdb/session.js';
import { say, STDOUT, writeNow } from '../streams.js';

const FLUSH_AT = 1 << 16;

/** The process's own streams, as a session's terminal. */
export class ProcessTerminal implements Terminal {
  private pending = '';

  print(line: string): void {
    this.pending += `${line}\n`;
    if (this.pending.length >= FLUSH_AT) this.flush();
  }

  warn(message: string): void {
    this.flush();
    say(message);
  }

  shell(command: string, lines: Iterable<string> | undefined): boolean {
    const input = lines && [...lines, ''].join('\n');
    this.flush();
    const stdin = input === undefined ? 'inherit' : 'pipe';
    return (
      spawnSync(command, { shell: process.env.SHELL || true, input, stdio: [stdin, 'inherit', 'inherit'] }).status === 0
    );
  }

  flush(): void {
    const text = this.pending;
    this.pending = '';
    writeNow(STDOUT, text);
  }
}
