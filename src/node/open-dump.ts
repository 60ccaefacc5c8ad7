import { Dump } from '../library/dump.js';
import { DEBUGGER_FILES } from './files/debugger-files.js';
import { openDumpFile } from './files/open-dump.js';

/** Opens a dump. It reads the rest of the file only as that is needed. */
export function openDump(path: string): Dump {
  const file = openDumpFile(path);
  try {
    return new Dump(file, DEBUGGER_FILES);
  } catch (error) {
    file.close();
    throw error;
  }
}
