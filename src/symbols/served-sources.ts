// The scripts and source maps of a web page. They take time to fetch, so that is done first, and all else reads the copies.
import { textOf } from '../layout/bytes.js';
import type { StackFrame } from '../layout/image.js';
import { isLibraryPath } from './own-code.js';
import { mapReferenceOf } from './source-maps.js';
import type { Sources } from './sources.js';

/** Gives undefined for whatever cannot be had. */
export type Fetcher = (url: string, referrer?: string) => Promise<Uint8Array | undefined>;

/** A document is left alone, since to ask for it again may do something. */
const SCRIPT_URL = /^https?:\/\/[^?#]+\.(?!html?\b|php\b)\w+(?:[?#]|$)/;

export class ServedSources implements Sources {
  private readonly files = new Map<string, Uint8Array | undefined>();
  private readonly requests = new Map<string, Promise<void>>();

  constructor(private readonly fetcher: Fetcher) {}

  placeOf(url: string): string {
    return url;
  }

  urlOf(place: string): string {
    return place;
  }

  linked(reference: string, referrer?: string): string | undefined {
    try {
      return new URL(reference, referrer).href;
    } catch {
      return undefined;
    }
  }

  read(place: string): Uint8Array | undefined {
    return this.files.get(place);
  }

  /** `place` is where it will be looked for. */
  fetch(url: string, referrer?: string, place = url): Promise<void> {
    const request =
      this.requests.get(place) ?? this.fetcher(url, referrer).then((bytes) => void this.files.set(place, bytes));
    this.requests.set(place, request);
    return request;
  }

  /** Fetches the scripts of these frames, and their maps. */
  async fetchFor(frames: Iterable<StackFrame>): Promise<void> {
    const urls = new Set([...frames].flatMap(({ file = '', module }) => (module === undefined ? file : [])));
    const withMap = async (url: string): Promise<void> => {
      await this.fetch(url);
      const reference = mapReferenceOf(textOf(this.read(url)));
      const map = reference && !reference.startsWith('data:') && this.linked(reference, url);
      if (map) await this.fetch(map, url);
    };
    await Promise.all([...urls].filter((url) => SCRIPT_URL.test(url) && !isLibraryPath(url)).map(withMap));
  }
}
