import { appendFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { createInterface } from 'node:readline';
import { runInNewContext } from 'node:vm';
import { complete } from '../mdb/completion.js';
import type { Session } from '../mdb/session.js';
import { codeOf } from '../node/files/system-errors.js';
import { STDOUT, writeNow } from '../node/streams.js';
import { printable } from '../report/printable.js';
import { Interrupted, Pager } from './pager.js';
import type { ProcessTerminal } from './terminal.js';

const HISTORY_LINES = 1000;

/** Commands are appended one at a time, so that two prompts do not lose each other's. */
class History {
  private readonly path =
    process.env.KMDB_HISTORY ?? join(process.env.XDG_STATE_HOME || join(homedir(), '.local/state'), 'kmdb/history');

  /** Newest first. */
  read(): string[] {
    return (
      this.tolerating(() => {
        const lines = readFileSync(this.path, 'utf8').split('\n').filter(Boolean);
        if (lines.length > 2 * HISTORY_LINES) writeFileSync(this.path, `${lines.slice(-HISTORY_LINES).join('\n')}\n`);
        return lines.slice(-HISTORY_LINES).map(printable).reverse();
      }) ?? []
    );
  }

  add(line: string): void {
    this.tolerating(() => {
      mkdirSync(dirname(this.path), { recursive: true });
      appendFileSync(this.path, `${line}\n`, { mode: 0o600 });
    });
  }

  /** A home that cannot be written is no reason to refuse a prompt. */
  private tolerating<T>(work: () => T): T | undefined {
    try {
      return work();
    } catch {
      return undefined;
    }
  }
}

/** Ctrl-C reaches a busy thread only as a signal, and only vm can stop JavaScript on one. */
function runInterruptibly(session: Session, terminal: ProcessTerminal, line: string): void {
  process.stdin.setRawMode(false);
  terminal.pager = process.stdout.isTTY ? new Pager() : undefined;
  try {
    runInNewContext('run()', { run: () => session.run(line) }, { breakOnSigint: true });
  } catch (error) {
    if (codeOf(error) === 'ERR_SCRIPT_EXECUTION_INTERRUPTED') writeNow(STDOUT, '\n');
    else if (!(error instanceof Interrupted)) throw error;
  } finally {
    terminal.flush();
    process.stdin.setRawMode(true);
  }
}

export async function prompt(session: Session, terminal: ProcessTerminal): Promise<void> {
  const history = new History();
  const lines = createInterface({
    input: process.stdin,
    output: process.stdout.isTTY ? process.stdout : process.stderr,
    prompt: '> ',
    history: history.read(),
    historySize: HISTORY_LINES,
    completer: (line: string) => complete(session, line),
  });
  // One that comes just as a command ends must not end the process.
  process.on('SIGINT', () => undefined);
  lines.on('SIGINT', () => {
    for (const name of ['e', 'u']) lines.write(null, { ctrl: true, name });
  });
  lines.prompt();
  for await (const line of lines) {
    if (line.trim() !== '') history.add(line);
    runInterruptibly(session, terminal, line);
    if (session.finished) break;
    lines.prompt();
  }
  if (!session.finished) writeNow(STDOUT, '\n');
  lines.close();
}
