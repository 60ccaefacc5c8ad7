import { fixture, kmdb, LIBRARY, node, scratch } from './cli.js';

/** `kmdb run --json -- node ...`, with the report that ends its stderr. */
export function runNode(args, { flags = [], ...options } = {}) {
  const result = kmdb(['run', '--json', ...flags, '--', process.execPath, ...args], options);
  return { ...result, ...JSON.parse(result.stderr.slice(result.stderr.lastIndexOf('{\n  "findings"'))) };
}

/** Has `bytes`, `imports`, `load()` and `doubleFree(exports)`, all on the first line. */
export const PRELUDE = [
  "import { readFileSync } from 'node:fs'; import assert from 'node:assert/strict';",
  `const bytes = readFileSync(${JSON.stringify(fixture('c/library.wasm'))});`,
  'const host = { visit() {} }; const imports = { host: { visit: (p) => host.visit(p) } };',
  'const load = () => new WebAssembly.Instance(new WebAssembly.Module(bytes), imports).exports;',
  'const doubleFree = (lib) => { const p = lib.create(24); lib.destroy(p); if (!process.env.FIXED) lib.destroy(p); };',
].join(' ');

/** Runs a script that drives fixtures/c/library.c. Its first line is line 2. */
export function runScript(body, { files = {}, ...options } = {}) {
  return runNode(['app.mjs'], { cwd: scratch({ 'app.mjs': `${PRELUDE}\n${body}`, ...files }), ...options });
}

export const kinds = ({ findings }) => findings.map(({ kind }) => kind);

/** Runs a script in which `k` is the library. */
export function runLibraryScript(body, options) {
  return node(['app.mjs'], { cwd: scratch({ 'app.mjs': `import * as k from '${LIBRARY}';\n${body}` }), ...options });
}
