import { Command, Flags } from '@oclif/core';

export default class Debug extends Command {
  static override summary = 'Run dcmds on a dump, or open a prompt. The word "debug" can be left out.';
  static override description =
    'Without a dump it uses $KMDB_DUMP, else the newest in kmdb-dumps. Without a command it reads commands from stdin. ::help explains the commands.';
  static override usage = ['DUMP', 'DUMP ::DCMD [ARGS]', '::DCMD [ARGS] [DUMP]', "-e 'COMMANDS' DUMP"];
  static override examples = [
    '<%= config.bin %> ::kmem_slabs kmdb-dumps/server-4312.kmd',
    "<%= config.bin %> server.kmd '1a2f40::whatis'",
    "<%= config.bin %> -e '::walk kmem_log | ::bufctl -v' server.kmd",
  ];
  static override strict = false;
  static override flags = {
    execute: Flags.string({ char: 'e', description: 'Run these commands and exit.', helpValue: 'COMMANDS' }),
    json: Flags.boolean({ description: "Print each command's rows as a JSON array." }),
  };

  async run(): Promise<void> {
    const { debug } = await import('../src/cli/debug.js');
    const { startsCommand } = await import('../src/cli/debug-arguments.js');
    // The options after a dcmd are its own.
    const at = this.argv.findIndex(
      (word, i) => !word.startsWith('-') && !/^(?:-e|--execute)$/.test(this.argv[i - 1]) && startsCommand(word),
    );
    const [own, dcmd] = at < 0 ? [this.argv, []] : [this.argv.slice(0, at), this.argv.slice(at)];
    const { flags, argv } = await this.parse(Debug, own);
    const words = [...(argv as string[]), ...dcmd.filter((word) => word !== '--json')];
    process.exitCode = await debug({
      words,
      commands: flags.execute,
      commandNames: this.config.commandIDs,
      json: flags.json || dcmd.includes('--json'),
    });
  }
}
