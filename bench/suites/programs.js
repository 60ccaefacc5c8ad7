// Whole programs under `kmdb run`, against the same module on its own allocator, and against Emscripten's ASan.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { inProject, KMDB, nodeCommand, printTable, scratch, sideBySide, times, weighed } from '../measure.js';

const MODES = { off: ['--debug', 'off'], default: [], firewall: ['--firewall'] };
const HAS_EMCC = spawnSync('emcc', ['--version']).status === 0;

function withAsan(name) {
  const output = join(scratch, `${name}.cjs`);
  const flags = [
    '-O2',
    '-fsanitize=address',
    '-sALLOW_MEMORY_GROWTH',
    '-sINITIAL_MEMORY=320MB',
    '-sEXIT_RUNTIME',
    '-sWASM_ASYNC_COMPILATION=0',
    '--oformat=js',
  ];
  // Debian's Emscripten finds its own Node modules only this way.
  const { status, stderr } = spawnSync('emcc', [...flags, inProject(`fixtures/c/${name}.c`), '-o', output], {
    env: { ...process.env, NODE_PATH: '/usr/share/nodejs' },
  });
  assert.equal(status, 0, String(stderr));
  return (size) => weighed(nodeCommand(output, String(size)));
}

/** ASan takes a stack on every heap call, and so is given only `asanShare` of the work. */
const wasi = (name, size, asanShare = 1) => {
  const program = (n) => [inProject(`fixtures/c/${name}.wasm`), String(n)];
  const plain = (n) => weighed(nodeCommand(inProject('bench/plain-wasi.js'), ...program(n)));
  return {
    size,
    asanShare,
    plain,
    checked: (flags, n) => weighed(nodeCommand(KMDB, 'run', ...flags, ...program(n))),
    asan: HAS_EMCC && withAsan(name),
  };
};
const script = (name, size) => {
  const command = nodeCommand(inProject(`bench/${name}.js`));
  const env = (n) => ({ env: { ROWS: String(n) } });
  return {
    size,
    plain: (n) => weighed(command, env(n)),
    checked: (flags, n) => weighed(nodeCommand(KMDB, 'run', ...flags, '--', ...command), env(n)),
  };
};

const PROGRAMS = {
  'allocation-bound': wasi('churn', 30e6, 1 / 500),
  'compute-bound': wasi('compute', 160),
  recursive: wasi('recursive', 400, 1 / 400),
  'sql.js': script('sqljs-workload', 200_000),
  'a million buffers': wasi('hoard', 1e6),
};

const tables = { whole: [], working: [], memory: [] };
for (const [name, { size, asanShare, plain, checked, asan }] of Object.entries(PROGRAMS)) {
  if (!name.includes(process.env.BENCH_ONLY ?? '')) continue;
  const runners = {
    plain,
    ...Object.fromEntries(Object.entries(MODES).map(([mode, flags]) => [mode, (n) => checked(flags, n)])),
  };
  if (asan) runners.asan = (n) => asan(Math.floor(n * asanShare));
  const measure = (run) => () => {
    const [full, idle] = [run(size), run(1)];
    return { ...full, working: full.seconds - idle.seconds };
  };
  const results = sideBySide(Object.fromEntries(Object.entries(runners).map(([key, run]) => [key, measure(run)])));
  for (const mode of Object.keys(MODES)) assert.equal(results[mode].stdout, results.plain.stdout);
  const ratios = (field) => Object.keys(MODES).map((mode) => times(results[mode][field] / results.plain[field]));
  tables.whole.push([name, results.plain.seconds.toFixed(2), ...ratios('seconds')]);
  tables.working.push([
    name,
    ...ratios('working'),
    asan ? times(results.asan.working / asanShare / results.plain.working) : '-',
  ]);
  tables.memory.push([
    name,
    Math.round(results.plain.bytes / 1e6),
    ...ratios('bytes'),
    asan ? times(results.asan.bytes / results.plain.bytes) : '-',
  ]);
}
printTable('Time against the plain module', ['program', 'plain, seconds', ...Object.keys(MODES)], tables.whole);
printTable('The same, less the time of a run with no work', ['program', ...Object.keys(MODES), 'ASan'], tables.working);
printTable(
  'Peak memory against the plain module',
  ['program', 'plain, MB', ...Object.keys(MODES), 'ASan, on its share'],
  tables.memory,
);
