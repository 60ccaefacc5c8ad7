// Whole programs under `kmdb run`, against the same module on its own allocator. Start-up is included.
import assert from 'node:assert/strict';
import { inProject, KMDB, nodeCommand, printTable, sideBySide, timed, times } from '../measure.js';

const MODES = { off: ['--debug', 'off'], default: [] };

const wasi = (name, ...args) => {
  const program = [inProject(`fixtures/c/${name}.wasm`), ...args];
  return { plain: nodeCommand(inProject('bench/plain-wasi.js'), ...program), checked: program };
};
const script = (name) => {
  const plain = nodeCommand(inProject(`bench/${name}.js`));
  return { plain, checked: ['--', ...plain] };
};

const PROGRAMS = {
  'allocation-bound': wasi('churn', '40000000'),
  'sql.js': script('sqljs-workload'),
};

const rows = Object.entries(PROGRAMS).map(([name, commands]) => {
  const under = ([mode, flags]) => [mode, () => timed(nodeCommand(KMDB, 'run', ...flags, ...commands.checked))];
  const { plain, ...modes } = sideBySide({
    plain: () => timed(commands.plain),
    ...Object.fromEntries(Object.entries(MODES).map(under)),
  });
  for (const { stdout } of Object.values(modes)) assert.equal(stdout, plain.stdout);
  return [name, plain.seconds.toFixed(2), ...Object.values(modes).map(({ seconds }) => times(seconds / plain.seconds))];
});
printTable('Time against the plain module', ['program', 'plain, seconds', ...Object.keys(MODES)], rows);
