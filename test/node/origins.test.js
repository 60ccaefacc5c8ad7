import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scratch } from '../support/cli.js';
import { PRELUDE, runNode } from '../support/commands.js';

/** The package does its work from a queue, where V8's own async stacks end. */
const PACKAGE = `${PRELUDE}
const lib = load();
let queue = Promise.resolve();
const queued = (work) => new Promise((resolve) => void (queue = queue.then(work).then(() => resolve())));
export const warmUp = () => queued(() => lib.destroy(lib.create(8)));
export const setUp = () => queued(() => { for (let i = 0; i < 50; i++) lib.create(16); });
export const leaky = () => queued(() => lib.create(40));
export const tidy = () => queued(() => lib.destroy(lib.create(40)));`;

const usersLine = (stack) => stack.find(({ file }) => file?.endsWith('app.mjs'))?.line;

function run(body) {
  const cwd = scratch({ 'app.mjs': `import * as pack from './node_modules/pack/index.mjs';\n${body}` });
  mkdirSync(join(cwd, 'node_modules/pack'), { recursive: true });
  writeFileSync(join(cwd, 'node_modules/pack/index.mjs'), PACKAGE);
  return runNode(['app.mjs'], { cwd, flags: ['--leaks'] });
}

test("a leak behind a package's queue is charged to the line that called the package", () => {
  const { findings } = run('for (let i = 0; i < 30; i++) {\n await pack.tidy();\n await pack.leaky();\n}');
  expect(findings.map(({ kind, stacks }) => [kind, usersLine(stacks.alloc)])).toEqual([['leak', 4]]);
});

test('a line that runs once is charged with nothing', () => {
  const { findings } = run('await pack.warmUp();\nawait pack.setUp();');
  expect(findings.map(({ stacks }) => usersLine(stacks.alloc))).toEqual([undefined]);
});

test('nothing is found where the package frees it', () => {
  expect(run('for (let i = 0; i < 30; i++) await pack.tidy();')).toMatchObject({ status: 0, verdict: 'clean' });
});
