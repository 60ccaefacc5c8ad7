import { InputError } from '../layout/errors.js';
import type { Target } from '../target/target.js';
import type { Dcmd, Value, Walker } from './dcmd.js';
import { DCMDS } from './dcmds/index.js';
import { CommandError, didYouMean } from './errors.js';
import { compile, type Scope } from './language/expression.js';
import { type Command, parseStatement, type Statement } from './language/parser.js';
import { Scanner } from './language/scanner.js';
import { connect, jsonLines, safeLine } from './pipeline.js';
import { Registry } from './registry.js';
import { functionSymbolsOf, heapSymbolsOf } from './symbols.js';
import { WALKERS } from './walkers/index.js';

/** Where a session's output goes, and what it may do outside the dump. */
export interface Terminal {
  print(line: string): void;
  /** One line that is no result: an error or a remark. */
  warn(message: string): void;
  /** Runs a shell command on these lines. Returns whether it succeeded. */
  shell(command: string, input: Iterable<string> | undefined): boolean;
}

/** How the last command went, as an exit status. */
export const enum Status {
  Ok = 0,
  Failed = 1,
  BadDump = 2,
}

/** The debugger's state between commands. */
export class Session implements Scope {
  readonly dcmds = new Registry<Dcmd>(DCMDS);
  readonly walkers = new Registry<Walker>(WALKERS);
  readonly variables = new Map<string, Value>();
  radix = 16;
  increment = 0n;
  /** Whether every command prints JSON. */
  json = false;
  status = Status.Ok;
  finished = false;
  private currentDot: Value | undefined;
  private givenDot: Value = 0;
  private previous: Command[] = [];
  private opened?: Target;

  /** The dump is opened when a command first needs it, so that ::help needs none. */
  constructor(
    private readonly open: () => Target,
    readonly terminal: Terminal,
  ) {}

  get target(): Target {
    return (this.opened ??= this.open());
  }

  get hasDot(): boolean {
    return this.currentDot !== undefined;
  }

  get dot(): bigint {
    return BigInt(this.currentDot ?? 0);
  }

  set dot(value: Value) {
    this.currentDot = value;
  }

  get lastDot(): bigint {
    return BigInt(this.givenDot);
  }

  /** Sets dot for a dcmd that is about to run. */
  moveDot(value: Value): void {
    this.currentDot = this.givenDot = value;
  }

  variable(name: string): bigint {
    const value = this.variables.get(name) ?? (name === 'thread' ? this.target.info.thread : undefined);
    if (value === undefined) throw new CommandError(`variable '${name}' is not defined`);
    return BigInt(value);
  }

  symbol(name: string): bigint | undefined {
    const bare = name.slice(name.lastIndexOf('`') + 1);
    const addr = this.target.memo(heapSymbolsOf).get(bare) ?? this.target.memo(functionSymbolsOf).get(bare);
    return addr === undefined ? undefined : BigInt(addr);
  }

  unknownSymbol(name: string): never {
    const names = [...this.target.memo(heapSymbolsOf).keys()];
    throw new CommandError(`failed to dereference symbol: unknown symbol name '${name}'${didYouMean(name, names)}`);
  }

  load(addr: bigint, length: number): bigint {
    return this.read(Number(addr), length).reduceRight((value, byte) => (value << 8n) | BigInt(byte), 0n);
  }

  read(addr: number, length: number): Uint8Array {
    const bytes = this.target.read(addr, length);
    if (!bytes) throw new CommandError(`failed to read data from target: no mapping for address ${addr.toString(16)}`);
    return bytes;
  }

  evaluate(expression: string): bigint {
    return compile(expression)(this);
  }

  /** A value in the default radix. */
  format(value: Value): string {
    return value.toString(this.radix);
  }

  fail(message: string, status = Status.Failed): void {
    this.terminal.warn(message);
    this.status = status;
  }

  /** Runs commands. An error ends only its own statement. */
  run(text: string): void {
    const scanner = new Scanner(text);
    while (!scanner.done && !this.finished) {
      try {
        this.execute(parseStatement(scanner));
      } catch (error) {
        if (error instanceof CommandError) this.fail(error.message);
        else if (error instanceof InputError) this.fail(error.message, Status.BadDump);
        else throw error;
      }
    }
  }

  private execute({ pipeline, shell }: Statement): void {
    if (pipeline.length === 0 && shell === undefined) return;
    this.status = Status.Ok;
    const lines = pipeline.length > 0 ? this.linesOf(this.completed(pipeline)) : undefined;
    if (shell === undefined) for (const line of lines ?? []) this.terminal.print(line);
    else if (!this.terminal.shell(shell, lines)) this.status = Status.Failed;
  }

  /** An address or a count alone runs the previous command again. */
  private completed(pipeline: Command[]): Command[] {
    const [first] = pipeline;
    if (first.verb !== undefined) return (this.previous = pipeline);
    const [{ verb, args } = { verb: '=', args: [['K']] }, ...rest] = this.previous;
    return [{ ...first, verb, args }, ...rest];
  }

  private *linesOf(pipeline: Command[]): Generator<string> {
    const { last, rows, json } = connect(this, pipeline);
    if (json || this.json) {
      yield* jsonLines(rows);
      return;
    }
    for (const line of last.lines(rows)) yield safeLine(line);
  }
}
