import { Args, Command, Flags } from '@oclif/core';

export default class Diagnose extends Command {
  static override summary = 'Explain what went wrong in dumps.';
  static override usage = 'diagnose [OPTIONS] DUMP-OR-FOLDER...';
  static override examples = [
    '<%= config.bin %> diagnose kmdb-dumps',
    '<%= config.bin %> diagnose --json server-4312.kmd',
  ];
  static override strict = false;
  static override args = {
    dump: Args.string({
      description: 'Dumps, or folders to search for them (default: kmdb-dumps).',
      ignoreStdin: true,
    }),
  };
  static override flags = { json: Flags.boolean({ description: 'Print { "findings": [...] }, worst first.' }) };

  async run(): Promise<void> {
    const { flags, argv } = await this.parse(Diagnose);
    const { diagnoseDumps } = await import('../src/host/cli/diagnose.js');
    process.exitCode = diagnoseDumps(argv as string[], flags.json);
  }
}
