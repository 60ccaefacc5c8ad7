import { Command } from '@oclif/core';

export default class Demo extends Command {
  static override summary = 'Run a bundled buggy program, and then open its dump at a prompt.';
  static override examples = ['<%= config.bin %> demo'];

  async run(): Promise<void> {
    await this.parse(Demo);
    const { demo } = await import('../src/cli/demo.js');
    process.exitCode = await demo();
  }
}
