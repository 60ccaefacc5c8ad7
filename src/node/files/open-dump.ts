import { DumpFile } from '../../dump/read.js';
import { InputError } from '../../layout/errors.js';

/** Opens a dump for the length of one piece of work, which needs all of it. */
export function withWholeDump<T>(path: string, use: (file: DumpFile) => T): T {
  const file = new DumpFile(path);
  try {
    if (file.truncation) throw new InputError(file.truncation);
    return use(file);
  } finally {
    file.close();
  }
}
