// Paths as a repository has them, for files that were named in another folder or on another machine.
import type { Workplace } from '../layout/image.js';
import { below, isAbsolute, normalize, portable } from '../layout/paths.js';

/** The repository that holds the working folder; or if there is none, that folder. */
export class Checkout {
  readonly root: string;

  constructor(
    private readonly here: Workplace,
    private readonly isFile: (path: string) => boolean,
  ) {
    this.root = here.repository ?? here.folder;
  }

  /** A file's path in the repository, if it is in there. `run` is where the program that named it ran. */
  pathOf(file: string, run = this.here, { guess = true } = {}): string | undefined {
    const path = portable(file);
    if (!isAbsolute(path)) return guess ? this.fromFolders(path, run) : undefined;
    const known = below(run.repository, path) ?? below(this.root, path);
    if (known !== undefined || !guess) return known;
    // A file that is where it was said to be, outside, only shares its name with one in here.
    return (this.isFile(path) ? undefined : this.byEnding(path)) ?? below(run.folder, path);
  }

  /** A file of this machine, from the repository's root if it lies below that. */
  localPath(file: string): string {
    const path = portable(isAbsolute(file) ? file : `${this.here.folder}/${file}`);
    return this.pathOf(path, undefined, { guess: false }) ?? path;
  }

  /** A compiler's relative path counts from where it ran, most likely the program's folder or one above that. */
  private fromFolders(path: string, run: Workplace): string | undefined {
    const start =
      below(run.repository, `${portable(run.folder)}/`) ?? below(this.root, `${portable(this.here.folder)}/`);
    const folders = (start ?? '').split('/').filter(Boolean);
    return Array.from({ length: folders.length + 1 }, (_, up) =>
      normalize([...folders.slice(0, folders.length - up), path].join('/')),
    ).find((candidate) => !candidate.startsWith('../') && this.isFile(`${this.root}/${candidate}`));
  }

  /** For a build or a run that did not say where its repository was: the longest ending that is a file here. */
  private byEnding(path: string): string | undefined {
    const parts = path.split('/').slice(1);
    return parts.map((_, i) => parts.slice(i).join('/')).find((ending) => this.isFile(`${this.root}/${ending}`));
  }
}
