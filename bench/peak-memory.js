// Preloaded into a measured process. Its last line on stderr is then its peak resident size in bytes.
import { writeSync } from 'node:fs';
import { isMainThread } from 'node:worker_threads';

if (isMainThread) process.on('exit', () => writeSync(2, `\npeak ${process.resourceUsage().maxRSS * 1024}\n`));
