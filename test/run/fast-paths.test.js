import { join } from 'node:path';
import { expect, test } from 'vitest';
import { openDump } from '../../dist/src/index.js';
import { fixture, scratch } from '../support/cli.js';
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
