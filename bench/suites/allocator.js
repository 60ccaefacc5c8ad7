// The library's alloc and free, on one trace of random slots and sizes. The native peers need cc and valgrind.
import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inProject, nodeCommand, printTable, scratch, sideBySide, timed, times } from '../measure.js';

const STEPS = 1_000_000;
const NATIVE = join(scratch, 'native-malloc');
const has = (tool) => spawnSync(tool, ['--version']).status === 0;
const hasCompiler = has('cc') && timed(['cc', '-O2', inProject('bench/native-malloc.c'), '-o', NATIVE]);

function traceOf(live, maxSize) {
  let seed = 1;
  const random = (below) => Math.floor(((seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0) / 2 ** 32) * below);
  const file = join(scratch, `trace-${live}-${maxSize}`);
  writeFileSync(
    file,
    Uint32Array.from({ length: 2 * STEPS }, (_, i) => (i % 2 ? 1 + random(maxSize) : random(live))),
  );
  return { file, live, steps: STEPS, passes: 10 };
}

const replayCommand = (options) => nodeCommand(inProject('bench/replay.js'), JSON.stringify(options));
const replay = (options) => () => JSON.parse(timed(replayCommand(options)).stdout);
const native =
  ({ file, live, steps, passes }) =>
  () =>
    JSON.parse(timed([NATIVE, file, `${live}`, `${steps}`, `${passes}`]).stdout);

for (const maxSize of [512, 16384]) {
  const trace = traceOf(1000, maxSize);
  const slow = { ...trace, steps: 20_000, passes: 4, warmUp: 3 };
  const result = sideBySide({
    ...(hasCompiler ? { glibc: native(trace) } : {}),
    off: replay({ ...trace, kind: 'off' }),
    guards: replay({ ...trace, kind: 'guards', passes: 2 }),
    'thi.ng': replay({ ...slow, kind: 'thi.ng' }),
    stacks: replay({ ...slow, kind: 'stacks' }),
    default: replay({ ...slow, kind: 'default' }),
    'one thread': replay({ ...trace, kind: 'off', threads: 1, passes: 20 }),
    'one heap each': replay({ ...trace, kind: 'off', threads: 2, passes: 20, apart: true }),
    'two threads': replay({ ...trace, kind: 'off', threads: 2, passes: 20 }),
  });
  const pairs = [
    ['off', 'glibc'],
    ['thi.ng', 'off'],
    ['guards', 'off'],
    ['default', 'stacks'],
    ['one thread', 'two threads'],
    ['one thread', 'one heap each'],
  ];
  printTable(
    `An alloc and free pair, 1,000 live buffers of up to ${maxSize} bytes (garbage collections with debugging off: ${result.off.collections})`,
    ['this', 'ns', 'against', 'ns', 'ratio'],
    pairs
      .filter(([, b]) => result[b])
      .map(([a, b]) => [a, result[a].ns.toFixed(1), b, result[b].ns.toFixed(1), times(result[a].ns / result[b].ns)]),
  );
}

// Counted, not timed, since a million buffers do not fit any cache. Two runs differ only in their number of pairs.
function instructions(options) {
  const [node, ...args] = replayCommand({ ...options, kind: 'off', warmUp: 3 });
  const valgrind = ['valgrind', '--tool=cachegrind', '--cache-sim=no', '--cachegrind-out-file=/dev/null'];
  return Number(
    /I\s+refs:\s+([\d,]+)/.exec(timed([...valgrind, node, '--single-threaded', ...args]).stderr)[1].replaceAll(',', ''),
  );
}

if (has('valgrind') && !process.env.BENCH_QUICK) {
  const rows = [100, 10_000, 1_000_000].map((live) => {
    const trace = traceOf(live, 512);
    return [
      live,
      ((instructions({ ...trace, passes: 4 }) - instructions({ ...trace, passes: 1 })) / (3 * STEPS)).toFixed(0),
    ];
  });
  printTable('Instructions for a pair, with debugging off', ['live buffers', 'instructions'], rows);
}
