// Paths as a repository has them, for files that were named in another folder or on another machine.
import { existsSync, statSync } from 'node:fs';
import { dirname, join, posix } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Workplace } from '../layout/image.js';

const ABSOLUTE = /^(?:[a-z]:)?\//i;

/** With forward slashes, whichever system wrote it. */
export function portable(file: string): string {
  let path = file;
  try {
    if (file.startsWith('file:')) path = fileURLToPath(file);
  } catch {
    // It names a file on no system of this kind, and is shown as it is.
  }
  const drive = /^\/?([a-z]):[/\\]/i.exec(path);
  const slashed = drive ? `${drive[1].toUpperCase()}:/${path.slice(drive[0].length)}` : path;
  return posix.normalize(slashed.replaceAll('\\', '/'));
}

function below(folder: string | undefined, path: string): string | undefined {
  const prefix = folder && portable(folder).replace(/\/?$/, '/');
  return prefix && path.startsWith(prefix) ? path.slice(prefix.length) : undefined;
}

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

/** Undefined if the working folder has been removed. */
export function currentWorkplace(): Workplace | undefined {
  try {
    const folder = process.cwd();
    return { folder, repository: repositoryOf(folder) };
  } catch {
    return undefined;
  }
}

/** The repository that holds the working folder; or if there is none, that folder. */
export class Checkout {
  readonly root: string;

  constructor(private readonly here: Workplace = currentWorkplace() ?? { folder: '.' }) {
    this.root = here.repository ?? here.folder;
  }

  /** A file's path in the repository, if it is in there. `run` is where the program that named it ran. */
  pathOf(file: string, run = this.here, { guess = true } = {}): string | undefined {
    const path = portable(file);
    if (!ABSOLUTE.test(path)) return guess ? this.fromFolders(path, run) : undefined;
    const known = below(run.repository, path) ?? below(this.root, path);
    if (known !== undefined || !guess) return known;
    // A file that is where it was said to be, outside, only shares its name with one in here.
    return (isFile(path) ? undefined : this.byEnding(path)) ?? below(run.folder, path);
  }

  /** A compiler's relative path counts from where it ran, most likely the program's folder or one above that. */
  private fromFolders(path: string, run: Workplace): string | undefined {
    const start =
      below(run.repository, `${portable(run.folder)}/`) ?? below(this.root, `${portable(this.here.folder)}/`);
    const folders = (start ?? '').split('/').filter(Boolean);
    return Array.from({ length: folders.length + 1 }, (_, up) =>
      posix.join(...folders.slice(0, folders.length - up), path),
    ).find((candidate) => !candidate.startsWith('../') && isFile(join(this.root, candidate)));
  }

  /** For a build or a run that did not say where its repository was: the longest ending that is a file here. */
  private byEnding(path: string): string | undefined {
    const parts = path.split('/').slice(1);
    return parts.map((_, i) => parts.slice(i).join('/')).find((ending) => isFile(join(this.root, ending)));
  }
}
