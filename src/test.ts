// kmdb/test: import it before the modules to be checked.
import * as engine from './host/hook/engine.js';
import { install } from './host/hook/install.js';
import * as summary from './host/run/summary.js';
import { collectFindings } from './host/testing/collector.js';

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
} from './host/testing/checks.js';
