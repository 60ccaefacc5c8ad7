import { readFileSync, realpathSync, statSync } from 'node:fs';
import { isAbsolute, relative } from 'node:path';
import { nearTo } from '../../layout/paths.js';
import type { Quote, TextOptions } from '../../report/text.js';
import { workingFolder } from './workplace.js';

const MAX_FILE_BYTES = 4 << 20;
const MAX_LINE = 160;

/** A path from the working folder, if it lies below that. */
function pathBelow(file: string): string | undefined {
  const near = relative(process.cwd(), file);
  return /^\.\.(?:[/\\]|$)/.test(near) || isAbsolute(near) ? undefined : near.replaceAll('\\', '/');
}

function linesOf(file: string): string[] {
  try {
    const stats = statSync(file);
    // A dump may name any file, and the report may end up in a public log.
    const near = pathBelow(realpathSync(file));
    const allowed = near !== undefined && !/(?:^|\/)\./.test(near) && stats.isFile() && stats.size <= MAX_FILE_BYTES;
    return allowed ? readFileSync(file, 'utf8').split('\n') : [];
  } catch {
    return [];
  }
}

/** Gives the text of a frame's line, where its file is below the working folder and not hidden. */
export function sourceQuoter(): Quote {
  const files = new Map<string, string[]>();
  return ({ file, line }) => {
    if (file === undefined || !line) return undefined;
    if (!files.has(file)) files.set(file, linesOf(file));
    const text = files.get(file)?.[line - 1]?.trim().replaceAll('\t', ' ');
    return text && text.length <= MAX_LINE ? text : undefined;
  };
}

export const nearPath = (path: string): string => nearTo(workingFolder(), path);

export const textOptions = (): Pick<TextOptions, 'quote' | 'folder'> => ({
  quote: sourceQuoter(),
  folder: workingFolder(),
});
