// How fast a module is surveyed and rewritten. BENCH_MODULES adds files, separated by commas.
import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import '../../dist/src/node/platform.js';
import { settingsFrom } from '../../dist/src/runtime/settings.js';
import { prepare } from '../../dist/src/wasm/prepare.js';
import { inProject, median, printTable, times } from '../measure.js';

const MODULES = [
  'sql.js/dist/sql-wasm.wasm',
  'wa-sqlite/dist/wa-sqlite-async.wasm',
  'harfbuzzjs/dist/harfbuzz-subset.wasm',
];
const CODE_SECTION = 10;

function seconds(work) {
  const start = performance.now();
  work();
  return (performance.now() - start) / 1000;
}

const paths = [
  ...MODULES.map((name) => inProject(`node_modules/${name}`)),
  ...(process.env.BENCH_MODULES?.split(',') ?? []),
];
const rows = paths.map((path) => {
  const bytes = new Uint8Array(readFileSync(path));
  let module;
  const rewrite = () =>
    ({ module } = prepare(bytes, { settings: settingsFrom({ debug: 'default' }), hosted: true, exitRoots: false }));
  const [first, ...later] = Array.from({ length: 8 }, () => seconds(rewrite));
  const validation = median(Array.from({ length: 5 }, () => seconds(() => WebAssembly.validate(bytes))));
  const code = module.sections.find(({ id }) => id === CODE_SECTION);
  const megabytes = (code.end - code.start) / 1e6;
  return [
    basename(path),
    megabytes.toFixed(1),
    (megabytes / first).toFixed(1),
    (megabytes / median(later)).toFixed(1),
    times(median(later) / validation),
  ];
});
printTable(
  'Survey and rewrite',
  ['module', 'MB of code', 'MB/s, first time', 'MB/s, warm', "against V8's validation"],
  rows,
);
