import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { openDump } from '../../dist/src/index.js';
import { fixture, scratch } from '../support/cli.js';
import { bytesOf, faultOf, testHeap, times } from '../support/heaps.js';
import { runQuietly } from '../support/programs.js';

/** Metadata addresses shift with the fast paths' own table, and times differ from run to run. */
const VARYING = new Set(['addr', 'cache', 'timestamp', 'lastlog', 'contents']);
const stable = (rows) =>
  rows.map((row) => Object.fromEntries(Object.entries(row).filter(([field]) => !VARYING.has(field))));

async function stateAfter(debug, fastPaths) {
  const file = join(scratch(), 'heap.kmd');
  const { findings } = await runQuietly(fixture('c/healthy.wasm'), ['mixed'], { debug, fastPaths, place: { file } });
  const dump = openDump(file);
  const log = debug.includes('default') ? dump.query('::kmem_log') : [];
  const state = {
    findings,
    statistics: stable(dump.query('::kmastat')),
    live: dump.query('::walk kmem'),
    free: dump.query('::walk freemem'),
    log: stable(log),
    contents: log.slice(0, 500).map(({ contents, size }) => contents && [...dump.read(contents, Math.min(size, 256))]),
    history: stable(debug === 'off' ? [] : dump.query('::walk bufctl | ::head -50 | ::bufctl -h')),
  };
  dump.close();
  return state;
}

test.each(['off', 'guards', 'default', 'default,quarantine=8k'])(
  'the fast paths leave the heap that the allocator leaves, with %s',
  async (debug) => {
    const [fast, slow] = await Promise.all([stateAfter(debug, true), stateAfter(debug, false)]);
    expect(slow.live.length).toBeGreaterThan(100);
    expect(slow.findings).toEqual([]);
    expect(fast).toEqual(slow);
  },
);

describe("the library's fast paths, on buffers that end at every point of a group of vectors", () => {
  const SIZES = times(150, (i) => i + 1);
  const CLASSES = 'size_add=72,size_add=88,size_add=136';

  /** A heap in an ArrayBuffer has no fast paths. Each size's magazine is loaded before it is looked at. */
  function warmed(memory, size) {
    const heap = testHeap({ debug: 'guards,quarantine=256', options: CLASSES, memory, size: 1 << 16 });
    times(4, () => heap.free(heap.alloc(size), size));
    return heap;
  }

  test('write the bytes that the allocator writes', () => {
    const states = (memory, size) => {
      const heap = warmed(memory, size);
      const addr = heap.alloc(size);
      const around = () => [...bytesOf(heap).subarray(addr - 16, addr + size + 8)];
      const allocated = around();
      heap.free(addr, size);
      return [allocated, around(), heap.verify()];
    };
    for (const size of SIZES) expect(states(undefined, size)).toEqual(states(new ArrayBuffer(1 << 16), size));
  });

  test.each([16, 56, 64, 72, 88, 136])('see a stale write anywhere in %i bytes', (size) => {
    for (let offset = 0; offset < size; offset += 3) {
      const heap = warmed(undefined, size);
      const [stale, next] = times(2, () => heap.alloc(size));
      for (const addr of [stale, next]) heap.free(addr, size);
      bytesOf(heap)[stale + offset] = 0;
      expect(faultOf(() => heap.alloc(size)).finding).toMatchObject({ kind: 'use-after-free', offset });
    }
  });
});
