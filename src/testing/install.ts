// To import this file is to have every module checked, and its findings kept for a test.
import * as engine from '../node/hook/engine.js';
import { install } from '../node/hook/install.js';
import * as summary from '../node/run/summary.js';
import { collectFindings } from '../runtime/collector.js';

collectFindings();
// Nothing here may wait, or the importer's next import would load its module first.
install([engine, summary], true);
