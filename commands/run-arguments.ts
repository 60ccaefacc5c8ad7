// oclif reorders and reinterprets the words that it parses, so the program's never reach it.

export interface RunArguments {
  own: string[];
  /** The program or the command, and its arguments, as they were typed. */
  words: string[];
  /** Whether a `--` came before them. */
  separated: boolean;
}

export function splitRunArguments(
  args: string[],
  flags: Record<string, { type: string; char?: string }>,
): RunArguments {
  const takesValue = (word: string): boolean =>
    Object.entries(flags).some(
      ([name, { type, char }]) => type === 'option' && [`--${name}`, `-${char}`].includes(word),
    );
  let at = 0;
  while (args[at]?.startsWith('-') && args[at] !== '--') at += takesValue(args[at]) ? 2 : 1;
  const separated = args[at] === '--';
  return { own: args.slice(0, at), words: args.slice(at + Number(separated)), separated };
}
