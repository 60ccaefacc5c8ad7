import { expect, test } from 'vitest';
import { caller, fixture, lineOf, node } from '../support/cli.js';
import { runNode } from '../support/commands.js';

const PACKAGES = [
  ['sqljs.js', [], 'double-free', ['at', 'free', 'alloc']],
  ['yoga.js', [], 'use-after-free', ['at', 'free', 'alloc']],
  ['tree-sitter.js', [], 'use-after-free', ['at', 'free', 'alloc']],
  ['harfbuzz.js', [], 'overflow', ['at', 'alloc']],
  ['wa-sqlite.js', [], 'use-after-free', ['free', 'alloc']],
  ['wa-sqlite.js', ['--async'], 'use-after-free', ['free', 'alloc']],
  ['sqljs-drift.js', [], 'stack-drift', ['at']],
];

test.each(PACKAGES)(
  '%s %j runs as it does without kmdb, and its bug is found at its own lines',
  (name, args, kind, stacks) => {
    const script = fixture(`packages/${name}`);
    const { status, stdout } = node([script, ...args]);
    expect(status).toBe(0);
    const clean = runNode([script, ...args]);
    expect(clean).toMatchObject({ status, stdout, findings: [] });
    expect(clean.modules.filter(({ heapless }) => !heapless).map(({ mode }) => mode)).toEqual(['replace']);

    const broken = runNode([script, ...args, '--bug']);
    expect([broken.status, broken.findings.map((finding) => finding.kind)]).toEqual([1, [kind]]);
    for (const stack of stacks) {
      expect(caller(broken.findings[0].stacks[stack]), stack).toMatchObject({
        file: script,
        line: lineOf(script, stack),
      });
    }
  },
);

test('an inlined realloc works with debugging off as well', () => {
  const script = fixture('packages/sqljs.js');
  expect(runNode([script], { flags: ['--debug', 'off'] })).toMatchObject({ status: 0, stdout: node([script]).stdout });
});
