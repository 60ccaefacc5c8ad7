// Paths as text. A dump may hold those of any system, and a browser has no module for them.

export const isAbsolute = (path: string): boolean => /^(?:[a-z]:)?[/\\]/i.test(path);

export const baseName = (path: string): string => /[^/\\]*(?=[/\\]*$)/.exec(path)?.[0] ?? '';

/** Resolves `.` and `..` in a path that has forward slashes. */
export function normalize(path: string): string {
  const root = path.startsWith('/') ? '/' : '';
  const parts: string[] = [];
  for (const part of path.split('/')) {
    if (part === '..' && parts.length > 0 && parts.at(-1) !== '..') parts.pop();
    else if (part !== '' && part !== '.' && !(part === '..' && root)) parts.push(part);
  }
  const joined = root + parts.join('/') || '.';
  return path.endsWith('/') && !joined.endsWith('/') ? `${joined}/` : joined;
}

/** With forward slashes, whichever system wrote it. */
export function portable(file: string): string {
  let path = file;
  try {
    if (file.startsWith('file:') && new URL(file).host === '') path = decodeURIComponent(new URL(file).pathname);
  } catch {
    // It names no file, and is shown as it is.
  }
  const drive = /^\/?([a-z]):[/\\]/i.exec(path);
  const slashed = drive ? `${drive[1].toUpperCase()}:/${path.slice(drive[0].length)}` : path;
  return normalize(slashed.replaceAll('\\', '/'));
}

/** A portable path from a folder, if it lies below that. */
export function below(folder: string | undefined, path: string): string | undefined {
  const prefix = folder && portable(folder).replace(/\/?$/, '/');
  return prefix && path.startsWith(prefix) ? path.slice(prefix.length) : undefined;
}

/** The shorter way to say a path, from a folder. */
export const nearTo = (folder: string | undefined, path: string): string =>
  (isAbsolute(path) && below(folder, portable(path))) || path;
