// The debugger on dumps of a million and of ten million live buffers, which form one linked list.
import { rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { inProject, KMDB, nodeCommand, printTable, scratch, sideBySide, timed, times, weighed } from '../measure.js';

const QUICK = ['::status', '::kmem_slabs', '200000::whatis'];
const THOROUGH = ['::kmem_verify', '::findleaks', '::kmausers', '::walk kmem | ::count'];

function measure(buffers) {
  const dump = join(scratch, 'hoard.kmd');
  timed(nodeCommand(KMDB, 'run', '--dump', dump, inProject('fixtures/c/hoard.wasm'), String(buffers)));
  const results = sideBySide({
    version: () => weighed(nodeCommand(KMDB, '--version')),
    sum: () => weighed(nodeCommand(inProject('bench/sum-words.js'), dump)),
    ...Object.fromEntries(
      [...QUICK, ...THOROUGH].map((dcmd) => [dcmd, () => weighed(nodeCommand(KMDB, '-e', dcmd, dump))]),
    ),
  });
  const { size } = statSync(dump);
  rmSync(dump);
  return { ...results, size };
}

const [small, large] = [1e6, 1e7].map(measure);
const rows = [...QUICK, ...THOROUGH].map((dcmd) => {
  const base = QUICK.includes(dcmd) ? 'version' : 'sum';
  return [
    dcmd,
    base === 'sum' ? 'reading and summing' : 'kmdb --version',
    ...[small, large].map((run) => times(run[dcmd].seconds / run[base].seconds)),
    times(large[dcmd].seconds / small[dcmd].seconds),
    ...[small, large].map((run) => times(run[dcmd].bytes / run.size)),
  ];
});
const megabytes = [small, large].map(({ size }) => Math.round(size / 1e6)).join(' and ');
printTable(
  `Dumps of ${megabytes} MB`,
  ['command', 'against', '1M', '10M', '10M / 1M', 'memory / dump, 1M', '10M'],
  rows,
);
