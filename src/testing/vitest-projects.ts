// A global setup file. Projects do not inherit the root's plugins, but the root's global setup runs before them all.
import type { TestProject } from 'vitest/node';
import { OPTIONS_VARIABLE, type VitestOptions } from './vitest-options.js';
import { comeFirst, extend, inBrowser } from './vitest-plugin.js';

export async function setup(own: TestProject): Promise<() => void> {
  const isRoot = own === own.vitest.getRootProject();
  const receivers: { close(): void }[] = [];
  for (const project of isRoot ? own.vitest.projects : [own]) {
    const { config } = project;
    if (!extend(config, own.config)) continue;
    comeFirst(config);
    if (!config.browser.enabled) continue;
    const { startReceiver } = await import('./vitest-receiver.js');
    const options = JSON.parse(config.env[OPTIONS_VARIABLE] ?? '{}') as VitestOptions;
    const receiver = await startReceiver(options, config.env.UMEM_DEBUG);
    inBrowser(config);
    project.provide('kmdb' as never, receiver.setup as never);
    receivers.push(receiver);
  }
  return () => receivers.forEach((each) => each.close());
}
