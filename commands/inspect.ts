import { Args, Command, Flags } from '@oclif/core';

export const ALLOCATOR_FLAG = Flags.string({
  description: "Name the module's malloc family by hand, by function name or index.",
  helpValue: 'malloc=F,free=F,...',
});

export default class Inspect extends Command {
  static override summary = "Show a module's malloc family, and what kmdb would do with it.";
  static override examples = [
    '<%= config.bin %> inspect node_modules/sql.js/dist/sql-wasm.wasm',
    '<%= config.bin %> inspect --allocator malloc=pool_get,free=pool_put game.wasm',
  ];
  static override args = { module: Args.string({ description: 'A .wasm file.', required: true, ignoreStdin: true }) };
  static override flags = { allocator: ALLOCATOR_FLAG, json: Flags.boolean({ description: 'Print JSON.' }) };

  async run(): Promise<void> {
    const { flags, args } = await this.parse(Inspect);
    const { inspect } = await import('../src/cli/inspect.js');
    inspect(args.module, flags.allocator, flags.json);
  }
}
