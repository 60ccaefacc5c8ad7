// kmdb/test: import it before the modules to be checked.
import { install, loadParts } from './host/hook/install.js';
import { collectOutcomes } from './host/testing/collector.js';

collectOutcomes();
install(await loadParts(), true);

export {
  assertNoLeak,
  checkHeaps,
  type CheckOptions,
  findLeaks,
  type LeakOptions,
  takeFindings,
  watchLeaks,
} from './host/testing/checks.js';
