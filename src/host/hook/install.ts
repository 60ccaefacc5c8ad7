// Makes this thread a part of a run: its owner, if there is none yet.
import { createRequire, syncBuiltinESMExports } from 'node:module';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import vm from 'node:vm';
import threads from 'node:worker_threads';
import { noteEvaluatedScript } from '../../symbols/evaluated-scripts.js';
import { beginRun, endRun, environmentFor, type Run, RUN_VARIABLE } from '../run/run-log.js';
import type { Engine } from './engine.js';
import { patchWebAssembly } from './web-assembly.js';

type Parts = [typeof import('./engine.js'), typeof import('../run/summary.js')];

const INSTALLED = Symbol.for('kmdb.installed');
/** What must stay first in a script. */
const PREAMBLE = /^(?:#!.*\n)?(?:\s*(['"])use strict\1;?)?/;
const PARTS = ['./engine.js', '../run/summary.js'];

/** Where Node can require an ES module, nothing more is loaded until it is needed. */
export const LOADS_ON_DEMAND = (process.features as { require_module?: boolean }).require_module === true;

export const loadParts = (): Promise<Parts> => Promise.all([import('./engine.js'), import('../run/summary.js')]);

function part<N extends 0 | 1>(index: N, loaded: Parts | undefined): Parts[N] {
  return loaded?.[index] ?? (createRequire(import.meta.url)(PARTS[index]) as Parts[N]);
}

function ownRun(parts: Parts | undefined, forTests: boolean): Run {
  const { KMDB_DUMP_DIR, KMDB_JS_STACKS = '1' } = process.env;
  const jsStacks = KMDB_JS_STACKS === 'none' ? 0 : Math.max(1, Math.floor(Number(KMDB_JS_STACKS)) || 1);
  const options = { dumpDir: resolve(KMDB_DUMP_DIR || 'kmdb-dumps'), jsStacks };
  if (forTests) return options;
  const run = beginRun(options);
  Object.assign(process.env, environmentFor(run, process.env));
  process.on('exit', (code) => {
    const status = Number(process.exitCode ?? code);
    process.exitCode = part(1, parts).summarize(endRun(run), {
      status,
      errorExitcode: 1,
      jsStacks,
      json: false,
      recap: true,
    });
  });
  return run;
}

/** Node runs --import in no worker that is given as source text, and an `env` option drops NODE_OPTIONS. */
function patchWorkers(run: Run): void {
  const path = JSON.stringify(fileURLToPath(import.meta.url));
  const prologue = `process.getBuiltinModule('module').createRequire(${path})(${path}).install();`;
  threads.Worker = new Proxy(threads.Worker, {
    construct(target, [source, given]: [unknown, threads.WorkerOptions?], kind): object {
      const options = { ...given };
      if (typeof options.env === 'object' && options.env)
        options.env = { ...options.env, ...environmentFor(run, options.env) };
      const inline = options.eval && typeof source === 'string' && LOADS_ON_DEMAND;
      const code = inline ? source.replace(PREAMBLE, (preamble) => `${preamble};${prologue}`) : source;
      return Reflect.construct(target, [code, options], kind) as object;
    },
  });
}

/** Test runners evaluate code in realms of their own, and from text that is not what is on disk. */
function patchVm(patchRealm: (api: typeof WebAssembly) => void): void {
  const { runInContext } = vm;
  const patched = new WeakSet<object>();
  vm.createContext = new Proxy(vm.createContext, {
    apply(original, self, args): unknown {
      const context = Reflect.apply(original, self, args) as vm.Context;
      const api = runInContext('globalThis.WebAssembly', context) as typeof WebAssembly | undefined;
      if (api && api !== WebAssembly && !patched.has(api)) patchRealm(api);
      if (api) patched.add(api);
      return context;
    },
  });
  const noting = <T extends object>(evaluator: T): T =>
    new Proxy(evaluator, {
      apply: (original, self, args): unknown =>
        Reflect.apply(original as () => unknown, self, noteEvaluatedScript(args)),
      construct: (original, args, kind) =>
        Reflect.construct(original as () => unknown, noteEvaluatedScript(args), kind) as object,
    });
  const { runInThisContext, compileFunction, Script } = vm;
  Object.assign(vm, {
    runInThisContext: noting(runInThisContext),
    runInContext: noting(runInContext),
    compileFunction: noting(compileFunction),
    Script: noting(Script),
  });
}

/** `forTests` leaves the reporting to a test runner, and this thread's workers and children alone. */
export function install(parts?: Parts, forTests = false): void {
  if (INSTALLED in globalThis) return;
  Object.defineProperty(globalThis, INSTALLED, { value: true });
  const inherited = process.env[RUN_VARIABLE];
  const run = inherited ? (JSON.parse(inherited) as Run) : ownRun(parts, forTests);
  let engine: Engine | undefined;
  const patchRealm = (api: typeof WebAssembly): void =>
    patchWebAssembly(api, () => (engine ??= new (part(0, parts).Engine)(run)));
  patchRealm(WebAssembly);
  patchVm(patchRealm);
  if (run.log !== undefined) patchWorkers(run);
  syncBuiltinESMExports();
}
