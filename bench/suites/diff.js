// kmdb diff on two snapshots without contents.
import { inProject, KMDB, nodeCommand, printTable, sideBySide, timed, times } from '../measure.js';

const FILES = ['before.kmd', 'after.kmd'];

const [small, large] = [1e6, 1e7].map((buffers) => {
  timed(nodeCommand('--no-turbo-fast-api-calls', inProject('bench/snapshots.js'), String(buffers), ...FILES));
  return sideBySide({
    sum: () => timed(nodeCommand(inProject('bench/sum-words.js'), ...FILES)),
    diff: () => timed(nodeCommand(KMDB, 'diff', ...FILES), { statuses: [1] }),
  });
});
const ratios = [
  small.diff.seconds / small.sum.seconds,
  large.diff.seconds / large.sum.seconds,
  large.diff.seconds / small.diff.seconds,
];
printTable(
  'A diff, against reading both files and summing their words',
  ['1M', '10M', '10M / 1M'],
  [ratios.map(times)],
);
