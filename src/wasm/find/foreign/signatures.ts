// The ways in which a function's parameters might be read. Optimisers drop parameters, but keep their order.
import { ACCESSES, numericArity, Op, ValType } from '../../binary/opcodes.js';
import type { Param, Role } from '../../roles.js';
import type { Program } from '../program.js';
import type { Candidate } from './trial.js';

const MAX_PARAMS = 6;
/** As an alignment it is small, whether in bytes or as a logarithm. */
const FILLER = 4;
/** Linkers leave the first kilobyte empty, so a smaller number is no address. */
const LOWEST_STATIC = 1024;
const CALLERS_READ = 4;
const MAX_CALLER_SIZE = 20_000;

/** What some of a function's callers pass, for each parameter. */
interface Passed {
  constants: (number | undefined)[];
  /** Whether any passes something other than a constant that could be an alignment. */
  varied: boolean[];
}

type Reading = readonly [Role, readonly Param[]];

/** A reading that explains more comes first, since a calloc passes for a malloc too. */
const RETURNING: readonly Reading[] = [
  ['realloc', ['addr', 'oldSize', 'size']],
  ['realloc', ['addr', 'size']],
  ['calloc', ['count', 'size']],
  ['malloc', ['size']],
  ['posix_memalign', ['out', 'size']],
];
const FREEING: readonly Reading[] = [
  ['free', ['addr']],
  ['free', ['addr', 'oldSize']],
];

/** Each way to put `wanted`, in order, among `length` parameters. */
function* placements(wanted: readonly Param[], length: number): Generator<(Param | 'other')[]> {
  if (length === 0 && wanted.length === 0) yield [];
  if (length === 0 || wanted.length > length) return;
  if (wanted.length > 0) for (const rest of placements(wanted.slice(1), length - 1)) yield [wanted[0], ...rest];
  for (const rest of placements(wanted, length - 1)) yield ['other', ...rest];
}

export class Signatures {
  private readonly passed = new Map<number, Passed>();

  constructor(private readonly program: Program) {}

  /** Whether its type is one that a function with this many results could have in the family. */
  fits(func: number, results: number): boolean {
    const { length } = this.program.module.functions[func].type.params;
    return length > 0 && length <= MAX_PARAMS && this.program.hasShape(func, length, results);
  }

  *readings(func: number, only?: Role): Generator<Candidate> {
    const { length } = this.program.module.functions[func].type.params;
    const readings = this.fits(func, 1) ? RETURNING : this.fits(func, 0) ? FREEING : [];
    for (const [role, wanted] of readings) {
      if (only && role !== only) continue;
      const { constants, varied } = length > 1 ? this.argumentsOf(func) : { constants: [], varied: [] };
      // A size class serves the larger of size and alignment, so only the callers show which is which.
      const doubts = (params: readonly string[]): number =>
        params.filter((param, i) => (param === 'size' || param === 'oldSize') && !varied[i]).length;
      for (const params of [...placements(wanted, length)].sort((a, b) => doubts(a) - doubts(b))) {
        const fillers = params.map(() => FILLER);
        // The allocator's state, or a flag that all its callers agree on.
        const states = fillers.map((filler, i) =>
          (constants[i] ?? 0) >= LOWEST_STATIC ? (constants[i] ?? 0) : filler,
        );
        const usual = fillers.map((filler, i) => constants[i] ?? filler);
        yield { func, role, params, others: states };
        if (params.some((param, i) => param === 'other' && usual[i] === 0)) yield { func, role, params, others: usual };
      }
    }
  }

  argumentsOf(func: number): Passed {
    const { program } = this;
    let passed = this.passed.get(func);
    if (passed) return passed;
    this.passed.set(func, (passed = { constants: [], varied: [] }));
    const callers = program.graph.callers[func].filter((each) => program.module.bodySize(each) < MAX_CALLER_SIZE);
    for (const caller of callers.slice(0, CALLERS_READ)) {
      for (const [at, { op, operand }] of program.body(caller).code.entries())
        if (op === Op.Call && operand === func) this.readArguments(caller, at, passed);
    }
    return passed;
  }

  /** Walks back from a call, through the expressions that give its arguments. */
  private readArguments(caller: number, callAt: number, { constants, varied }: Passed): void {
    const { functions } = this.program.module;
    const { code } = this.program.body(caller);
    let param = functions[code[callAt].operand].type.params.length - 1;
    for (let at = callAt - 1, owed = 0; at >= 0 && param >= 0; at--) {
      const { op, operand } = code[at];
      const callee = op === Op.Call ? functions[operand].type : undefined;
      const taken = callee ? (callee.results[0] === ValType.I32 ? callee.params.length : -1) : operandsOf(op);
      if (taken < 0) return;
      if (owed === 0 && op === Op.I32Const) constants[param] ??= operand;
      if (owed === 0) varied[param] ||= op !== Op.I32Const || (operand & (operand - 1)) !== 0;
      owed = Math.max(0, owed - 1) + taken;
      if (owed === 0) param--;
    }
  }
}

/** How many values an instruction takes that gives one; -1 for any other. */
function operandsOf(op: number): number {
  if (op === Op.I32Const || op === Op.I64Const || op === Op.LocalGet || op === Op.GlobalGet) return 0;
  if (op === Op.LocalTee || ACCESSES.get(op)?.store === false) return 1;
  return op === Op.Select ? 3 : numericArity(op) || -1;
}
