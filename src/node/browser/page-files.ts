// What a page says of its files is not believed. It can make kmdb read only what it serves, and name only what it has.
import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { unescape } from 'node:querystring';
import { type Naming, withoutQuery } from '../../runtime/stacks/served-frames.js';
import type { Fetcher } from '../../symbols/served-sources.js';

const MAX_FETCHED_BYTES = 64 << 20;
const MAX_FETCHED_IN_ALL = 512 << 20;
const FETCH_MILLISECONDS = 10_000;
const MAX_SEGMENTS = 32;

const originOf = (url: string): string => (URL.canParse(url) ? new URL(url).origin : '');

/** Fetches only from the origins whose documents and workers the browser has run, and a map only from its script's. */
export function fetcherFor(origins: ReadonlySet<string>): Fetcher {
  let budget = MAX_FETCHED_IN_ALL;
  return async (url, referrer = url) => {
    if (!/^https?:/.test(url) || !origins.has(originOf(url)) || originOf(url) !== originOf(referrer)) return undefined;
    try {
      const response = await fetch(url, { redirect: 'error', signal: AbortSignal.timeout(FETCH_MILLISECONDS) });
      const pieces: Uint8Array[] = [];
      let length = 0;
      for await (const piece of (response.body ?? []) as unknown as AsyncIterable<Uint8Array>) {
        if ((length += piece.length) > MAX_FETCHED_BYTES || (budget -= piece.length) < 0) return undefined;
        pieces.push(piece);
      }
      return response.ok ? Buffer.concat(pieces) : undefined;
    } catch {
      return undefined;
    }
  };
}

function holds(path: string, text: string): boolean {
  try {
    const stats = statSync(path);
    return stats.isFile() && stats.size === Buffer.byteLength(text) && readFileSync(path, 'utf8') === text;
  } catch {
    return false;
  }
}

/** A file is taken for one below `folder` only if the page has its very text. Any other keeps a name that is no path. */
export function namingIn(folder: string): Naming {
  const names = new Map<string, string>();
  const nameOf: Naming = ({ file }, textOf) => {
    // Its URL is a new one in each run.
    if (file.startsWith('blob:')) return 'page:///blob';
    const url = withoutQuery(file).replace(/(?<=^|[/\\])\.\.(?=[/\\]|$)/g, '__');
    const segments = URL.canParse(url) ? new URL(url).pathname.split('/').slice(-MAX_SEGMENTS) : [];
    const text = segments.length > 0 ? textOf() : undefined;
    const decoded = segments.map((each) => unescape(each)).filter((each) => /^[^./\\][^/\\]*$/.test(each));
    const endings = decoded.map((_, i) => join(folder, ...decoded.slice(i)));
    const local = text ? endings.find((path) => holds(path, text)) : undefined;
    return local ?? (/^(?!file:)[a-z][a-z-]+:\/\//.test(url) ? url : `page://${url.replace(/^(?:file:)?\/*/, '/')}`);
  };
  return (frame, textOf) => {
    if (!names.has(frame.file)) names.set(frame.file, nameOf(frame, textOf));
    return names.get(frame.file) ?? '';
  };
}
