import { Args, Command, Flags } from '@oclif/core';

export default class Run extends Command {
  static override summary = 'Run a WASI program on the debugging allocator.';
  static override description =
    'The program owns stdin and stdout; kmdb speaks on stderr. Options go before the program.';
  static override usage = 'run [OPTIONS] PROG.wasm [ARGS...]';
  static override examples = [
    '<%= config.bin %> run server.wasm',
    '<%= config.bin %> run --dir . --dump out.kmd tool.wasm input.txt',
  ];
  static override strict = false;
  static override args = {
    program: Args.string({ description: 'The program, and then its arguments.', required: true, ignoreStdin: true }),
  };
  static override flags = {
    'dump-dir': Flags.string({
      description: 'Where dumps go (default: kmdb-dumps, made only when needed).',
      helpValue: 'DIR',
    }),
    dump: Flags.string({ description: 'Always dump at exit, to this file.', helpValue: 'FILE' }),
    leaks: Flags.boolean({ description: 'Report leaks at exit (default: on).', allowNo: true }),
    'error-exitcode': Flags.integer({
      description: 'The exit status when there are findings (default: 1).',
      helpValue: 'N',
      min: 0,
      max: 255,
    }),
    debug: Flags.string({
      description: 'The checks to make, written like UMEM_DEBUG (default: default).',
      helpValue: 'LIST',
    }),
    env: Flags.string({
      description: 'Set a variable for the program, or pass one on.',
      helpValue: 'NAME[=VALUE]',
      multiple: true,
      multipleNonGreedy: true,
    }),
    dir: Flags.string({
      description: 'Let the program use a folder.',
      helpValue: 'HOST[::GUEST]',
      multiple: true,
      multipleNonGreedy: true,
    }),
    json: Flags.boolean({ description: 'Report as JSON.' }),
  };

  async run(): Promise<void> {
    const { flags, argv } = await this.parse(Run);
    const { run } = await import('../src/host/cli/run.js');
    process.exitCode = await run({ ...flags, words: argv as string[] });
  }
}
