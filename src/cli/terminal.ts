import { spawnSync } from 'node:child_process';
import { closeSync, writeFileSync } from 'node:fs';
import type { Terminal } from '../mdb/terminal.js';
import { paintFor } from '../node/announce.js';
import { DEBUGGER_FILES } from '../node/files/debugger-files.js';
import { openScratchFile } from '../node/files/scratch-file.js';
import { ProgressLine } from '../node/progress.js';
import { say, STDOUT, writeNow } from '../node/streams.js';
import type { Pager } from './pager.js';

const FLUSH_AT = 1 << 16;

/** A file, since a synchronous child cannot be fed through a pipe, and the text may be too large to hold. */
function spooled(lines: Iterable<string>): number {
  const { writer, reader } = openScratchFile();
  let text = '';
  try {
    for (const line of lines) {
      if ((text += `${line}\n`).length < FLUSH_AT) continue;
      writeFileSync(writer, text);
      text = '';
    }
    writeFileSync(writer, text);
    return reader;
  } catch (error) {
    closeSync(reader);
    throw error;
  } finally {
    closeSync(writer);
  }
}

/** The process's own streams, as a session's terminal. */
export class ProcessTerminal implements Terminal {
  readonly files = DEBUGGER_FILES;
  readonly paint = paintFor(STDOUT);
  pager?: Pager;
  private pending = '';
  private readonly progressLine = new ProgressLine();

  print(line: string): void {
    this.pager?.before(line);
    this.pending += `${line}\n`;
    if (this.pager || this.pending.length >= FLUSH_AT) this.flush();
  }

  warn(message: string): void {
    this.flush();
    this.pager?.before(message);
    say(message);
  }

  progress(text: string): void {
    this.progressLine.show(text);
  }

  shell(command: string, lines: Iterable<string> | undefined): boolean {
    const stdin = lines ? spooled(lines) : 'inherit';
    this.flush();
    const { status } = spawnSync(command, { shell: process.env.SHELL || true, stdio: [stdin, 'inherit', 'inherit'] });
    if (stdin !== 'inherit') closeSync(stdin);
    return status === 0;
  }

  flush(): void {
    const text = this.pending;
    this.pending = '';
    this.progressLine.clear();
    writeNow(STDOUT, text);
  }
}
