import { createHash } from 'node:crypto';
import { createRequire } from 'node:module';

export const require = createRequire(import.meta.url);

/** The kind of fault to commit once the work is done, if any. */
export const fault = process.argv[2];

export const digest = (bytes) => `${bytes.length} ${createHash('sha256').update(bytes).digest('hex')}`;
