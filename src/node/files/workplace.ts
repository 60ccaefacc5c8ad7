import { existsSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Workplace } from '../../layout/image.js';
import { below, portable } from '../../layout/paths.js';
import { Checkout } from '../../report/repository.js';

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/** GitHub's checkout has no .git where git is not installed. */
function repositoryOf(folder: string): string | undefined {
  for (let at = folder, last = ''; at !== last; last = at, at = dirname(at))
    if (existsSync(join(at, '.git'))) return at;
  const workspace = process.env.GITHUB_WORKSPACE;
  return below(workspace, `${portable(folder)}/`) === undefined ? undefined : workspace;
}

/** Undefined if it has been removed. */
export function workingFolder(): string | undefined {
  try {
    return process.cwd();
  } catch {
    return undefined;
  }
}

export function currentWorkplace(): Workplace | undefined {
  const folder = workingFolder();
  return folder === undefined ? undefined : { folder, repository: repositoryOf(folder) };
}

export function currentCheckout(here = currentWorkplace() ?? { folder: '.' }): Checkout {
  return new Checkout(here, isFile);
}
