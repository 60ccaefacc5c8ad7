import { CommandError } from './errors.js';

export interface Option<T> {
  help: string;
  /** What its value is called in the usage line. A flag has none. */
  value?: string;
  parse(text: string, evaluate: (expression: string) => bigint): T;
}

export type Options = Record<string, Option<unknown>>;
export type Values<O extends Options> = { [K in keyof O]?: O[K] extends Option<infer T> ? T : never };

export const flag = (help: string): Option<true> => ({ help, parse: () => true });

export const text = (value: string, help: string): Option<string> => ({ help, value, parse: (given) => given });

/** An expression, and so hexadecimal unless marked. */
export const number = (value: string, help: string): Option<number> => ({
  help,
  value,
  parse: (given, evaluate) => Number(evaluate(given)),
});

/** The same, with all its 64 bits. */
export const bits = (value: string, help: string): Option<bigint> => ({
  help,
  value,
  parse: (given, evaluate) => evaluate(given),
});

export const decimal = (value: string, help: string): Option<number> => ({
  help,
  value,
  parse: (given, evaluate) => (/^\d+$/.test(given) ? Number(given) : Number(evaluate(given))),
});

/** Reads options as getopt does, but anywhere among the operands. The option named `#` is written as `-N`. */
export function parseOptions(
  options: Options,
  args: readonly string[],
  evaluate: (expression: string) => bigint,
): { values: Values<Options>; operands: string[] } {
  const values: Record<string, unknown> = {};
  const operands: string[] = [];
  for (let i = 0; i < args.length; i++) {
    const arg = args[i];
    if (arg === '--') return { values, operands: [...operands, ...args.slice(i + 1)] };
    if (arg.startsWith('--')) throw new CommandError(`illegal option ${arg}`);
    if (!/^-./.test(arg)) operands.push(arg);
    else if (/^-\d+$/.test(arg) && '#' in options) values['#'] = options['#'].parse(arg.slice(1), evaluate);
    else {
      for (let at = 1; at < arg.length; at++) {
        const letter = arg[at];
        if (!Object.hasOwn(options, letter)) throw new CommandError(`illegal option -${letter}`);
        const option = options[letter];
        const given = option.value === undefined ? '' : arg.slice(at + 1) || args.at(++i);
        if (given === undefined) throw new CommandError(`option -${letter} needs a value`);
        values[letter] = option.parse(given, evaluate);
        if (option.value !== undefined) break;
      }
    }
  }
  return { values, operands };
}

/** The options of ::head and ::tail. */
export const HOW_MANY = { n: decimal('N', 'how many, in decimal; 10 unless given'), '#': decimal('N', 'the same') };
export const howMany = (options: Values<typeof HOW_MANY>): number => options.n ?? options['#'] ?? 10;
