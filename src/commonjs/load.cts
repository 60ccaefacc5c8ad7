// kmdb is made of ES modules, and these entry points hand them to `require`.
import path = require('node:path');
import vm = require('node:vm');

/** `plainly` requires the file. Jest's `require` cannot, so from its sandbox the file is loaded by Node's own. */
function load<T>(file: string, plainly: () => unknown): T {
  const node = vm.runInThisContext('process') as NodeJS.Process;
  if (!node.features.require_module)
    throw new Error(`kmdb can be required from Node 20.19 and 22.12 on; on ${node.version}, import it`);
  if (vm.runInThisContext('globalThis') === globalThis) return plainly() as T;
  return node.getBuiltinModule('node:module').createRequire(__filename)(path.join(__dirname, file)) as T;
}

export = load;
