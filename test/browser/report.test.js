import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, inject, test } from 'vitest';
import { htmlDocument } from '../../dist/src/report/html/document.js';
import { kmdb, scratch } from '../support/cli.js';
import { runLibraryScript } from '../support/commands.js';
import { times } from '../support/heaps.js';
import { SCRIPT } from '../support/shards.js';

/** What a browser makes of a page, without its scripts. */
function rendered(path) {
  const flags = [
    '--headless',
    '--no-sandbox',
    '--disable-gpu',
    '--disable-background-networking',
    '--window-size=1280,900',
    '--virtual-time-budget=5000',
    `--user-data-dir=${scratch()}`,
  ];
  return spawnSync(inject('chromium'), [...flags, '--dump-dom', `file://${path}`], {
    encoding: 'utf8',
    maxBuffer: 1 << 28,
    timeout: 100_000,
  }).stdout.replace(/<script[^]*/, '');
}

test('the report draws findings, growth and slabs, and names stay text', () => {
  const { cwd } = runLibraryScript(SCRIPT);
  expect(kmdb(['report', 'series/1', '-o', 'page.html'], { cwd }).status).toBe(0);
  const page = rendered(join(cwd, 'page.html'));
  for (const part of [
    '<summary>leak of 1000 bytes',
    'd3-flame-graph-label',
    '<polyline',
    'kmem_alloc_112: 10 of',
    '<td>&lt;/script&gt;&lt;img',
    '<title>kmdb: app.mjs',
  ])
    expect(page).toContain(part);
  expect(page).not.toMatch(/(?<!name="[^"]*)<img/);
});

test('the report stays small on screen with 100,000 call sites', () => {
  const frames = times(100_100, (i) => ({ name: `site${i}`, place: '', library: false }));
  const stacks = times(100_000, (i) => [i === 7 ? 1e6 : 10, 1, 100_000 + (i % 100), i]);
  const page = rendered(
    join(
      scratch({
        'a.html': htmlDocument(
          { title: '', summary: [], findings: [], frames, stacks, timeline: [], caches: [] },
          (name) => readFileSync(new URL(`../../dist/src/report/html/${name}`, import.meta.url), 'utf8'),
        ),
      }),
      'a.html',
    ),
  );
  expect([
    page.match(/class="frame"/g).length,
    page.includes('>site7</div>'),
    page.includes('and 99,985 more'),
  ]).toEqual([1 + 100 + 100 + 1, true, true]);
});
