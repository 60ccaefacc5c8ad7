// What a page, a frame or a worker tells the owner of its run. Each message is JSON text.
import type { RunEvent } from './events.js';

export type PageMessage =
  | { type: 'event'; event: RunEvent }
  /** A dump comes in pieces of base64. An outcome then names it, unless it is a snapshot. */
  | { type: 'piece'; dump: string; data: string }
  | { type: 'snapshot'; dump: string }
  | { type: 'remove'; dump: string }
  /** The page is holding itself back until these workers have said that they are `settled`. */
  | { type: 'leaving'; workers: string[] }
  | { type: 'settled'; worker: string };

/** The function by which a page speaks to `kmdb run --browser`. */
export const BINDING = '__kmdb_tell__';
/** What the owner can call in a page, by its name among the thread's shared values. */
export const PAGE_CONTROL = 'pageControl';
/** How long a page waits for its workers. */
export const LEAVING_MILLISECONDS = 5000;

export interface PageControl {
  finish(): void;
  snapshot(): void;
}
