// The files that a script or a module names by URL. Only local ones are read, never the network.
import { readFileSync, statSync } from 'node:fs';
import { fileURLToPath, pathToFileURL } from 'node:url';

export function pathOf(url: string): string {
  try {
    return url.startsWith('file:') ? fileURLToPath(url.replace(/[?#].*/, '')) : url;
  } catch {
    return url;
  }
}

/** What would be served beside `referrer` lies beside it on disk. */
export function linkedPath(reference: string, referrer: string): string | undefined {
  const base = pathToFileURL(referrer).href;
  if (!URL.canParse(reference, base)) return undefined;
  const url = new URL(reference, base);
  return pathOf(url.protocol === 'file:' ? url.href : new URL(`./${url.pathname.split('/').pop()}`, base).href);
}

/** A pipe or a device is left alone, since reading one may never end. */
export function readIfPossible(path: string): Buffer | undefined {
  try {
    return statSync(path).isFile() ? readFileSync(path) : undefined;
  } catch {
    return undefined;
  }
}
