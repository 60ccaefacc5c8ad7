import { expect, test } from 'vitest';
import { fixture, kmdb } from '../../support/cli.js';
import { kinds, reportIn } from '../../support/commands.js';

const run = (what) => reportIn(kmdb(['run', '--json', '--firewall', fixture('c/harmless.wasm'), what]).stderr);

test("an interpreter's wide aligned read may end outside its buffer", () => {
  expect(run('wide')).toMatchObject({ verdict: 'clean', remarks: [] });
});

test("munmap's read of its freed record is noted once", () => {
  expect(run('munmap')).toMatchObject({ verdict: 'clean', remarks: [expect.stringContaining("Emscripten's munmap")] });
});

test.each([
  ['wide-outside', 'overflow'],
  ['wide-unaligned', 'overflow'],
  ['wide-write', 'overflow'],
  ['long', 'overflow'],
  ['wide-then-plain', 'overflow'],
  ['wide-stale', 'use-after-free'],
  ['other-field', 'use-after-free'],
  ['other-buffer', 'use-after-free'],
])('but %s is stopped as %s', (what, kind) => {
  expect(kinds(run(what))).toEqual([kind]);
});
