// A global setup file. Projects do not inherit the root's plugins, but the root's global setup runs before them all.
import type { TestProject } from 'vitest/node';
import { comeFirst, extend } from './vitest-plugin.js';

export function setup(own: TestProject): void {
  const isRoot = own === own.vitest.getRootProject();
  for (const { config } of isRoot ? own.vitest.projects : [own]) {
    extend(config, own.config);
    comeFirst(config);
  }
}
