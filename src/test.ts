// kmdb/test: import it before the modules to be checked.
import { install } from './node/hook/install.js';
import * as summary from './node/run/summary.js';
import { collectFindings } from './runtime/collector.js';
import * as engine from './runtime/hook/engine.js';

collectFindings();
// Nothing here may wait, or the importer's next import would load its module first.
install([engine, summary], true);

export {
  assertNoLeak,
  checkHeaps,
  type CheckOptions,
  findLeaks,
  type LeakOptions,
  takeFindings,
  watchLeaks,
} from './testing/checks.js';
