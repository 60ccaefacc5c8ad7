// Whole programs under `kmdb run`, against the same module on its own allocator. Start-up is included.
import assert from 'node:assert/strict';
import { inProject, KMDB, nodeCommand, printTable, sideBySide, timed, times } from '../measure.js';

const STEPS = 40_000_000;
const program = [inProject('fixtures/c/churn.wasm'), `${STEPS}`];
const under = (debug) => () => timed(nodeCommand(KMDB, 'run', '--debug', debug, ...program));

const { plain, ...modes } = sideBySide({
  plain: () => timed(nodeCommand(inProject('bench/plain-wasi.js'), ...program)),
  off: under('off'),
  default: under('default'),
});
for (const { stdout } of Object.values(modes)) assert.equal(stdout, plain.stdout);
printTable(
  `Allocation-bound C: one heap call every ${((plain.seconds * 1e9) / (2 * STEPS)).toFixed(0)} ns`,
  ['mode', 'seconds', 'against plain'],
  Object.entries({ plain, ...modes }).map(([name, { seconds }]) => [
    name,
    seconds.toFixed(2),
    times(seconds / plain.seconds),
  ]),
);
