import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { InputError } from '../../layout/errors.js';
import { causeOf } from './system-errors.js';

const DUMP_NAME = /\.kmd(?:\.gz)?$/;

/** The dump that a path names, or all the dumps in and below a folder, oldest first. */
export function dumpsAt(path: string): string[] {
  try {
    if (!statSync(path).isDirectory()) return [path];
    return readdirSync(path, { recursive: true, encoding: 'utf8' })
      .filter((name) => DUMP_NAME.test(name))
      .map((name) => ({
        file: join(path, name),
        time: statSync(join(path, name), { throwIfNoEntry: false })?.mtimeMs ?? 0,
      }))
      .sort((a, b) => a.time - b.time || a.file.localeCompare(b.file))
      .map(({ file }) => file);
  } catch (error) {
    throw new InputError(`cannot open ${path}: ${causeOf(error)}`);
  }
}

export function newestDumpAt(path: string): string {
  const newest = dumpsAt(path).at(-1);
  if (newest === undefined) throw new InputError(`no dumps in ${path}`);
  return newest;
}
