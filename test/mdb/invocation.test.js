import { closeSync, openSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { expectRefusal, kmdb, scratch } from '../support/cli.js';
import { testHeap } from '../support/heaps.js';

const cwd = scratch();
const ROW = /^[0-9a-f]{16} my cache +020f 000000 +40 +0$/m;

beforeAll(() => {
  utimesSync(testHeap().writeDump(join(cwd, 'kmdb-dumps/older.kmd')), 1, 1);
  const heap = testHeap();
  heap.createCache({ name: 'my cache', size: 40 });
  for (const path of ['heap.kmd', 'core', 'kmdb-dumps/newest.kmd']) heap.writeDump(join(cwd, path));
});

test.each([
  [['heap.kmd', '::kmem_cache', '-n', 'my cache']],
  [['::kmem_cache', '-n', 'my', 'heap.kmd']],
  [['::kmem_cache', 'core']],
  [['::walk', 'kmem_cache', '|', '::kmem_cache', 'core']],
  [['::walk kmem_cache | ::kmem_cache', 'heap.kmd']],
  [['-e', '::status; ::kmem_cache', 'heap.kmd']],
])('kmdb %j', (args) => {
  expect(kmdb(args, { cwd })).toMatchObject({ status: 0, stderr: '', stdout: expect.stringMatching(ROW) });
});

test('without a dump it takes $KMDB_DUMP, else the newest, and says which', () => {
  const stdout = expect.stringMatching(ROW);
  expect(kmdb(['::kmem_cache', '-n', 'my'], { cwd })).toMatchObject({
    stdout,
    stderr: 'kmdb: using kmdb-dumps/newest.kmd\n',
  });
  expect(kmdb(['::kmem_cache'], { cwd, env: { KMDB_DUMP: 'core' } })).toMatchObject({
    stdout,
    stderr: 'kmdb: using core\n',
  });
  expectRefusal(kmdb(['::status']), /no dump was named/);
  expect(kmdb(['::help', 'whatis'])).toMatchObject({ status: 0, stdout: expect.stringContaining('address::whatis') });
});

test('a script on stdin goes on after a failed command, and then exits 1', () => {
  expect(kmdb(['heap.kmd'], { cwd, input: '::nonsense\n::kmem_cache -n my\n::quit\n' })).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(ROW),
    stderr: "kmdb: invalid command '::nonsense'\n",
  });
});

test.each([
  ['1::kmem_cache\n::status\n', 1],
  ['! exit 3\n::status\n', 1],
  ['::echo a\n::status\n', 0],
  ['', 0],
])('the script %j exits %i from a pipe, a redirection and $<', (input, expected) => {
  const script = join(scratch({ script: input }), 'script');
  const file = openSync(script, 'r');
  const runs = [
    kmdb(['heap.kmd'], { cwd, input }),
    kmdb(['heap.kmd'], { cwd, stdio: [file, 'pipe', 'pipe'] }),
    kmdb(['-e', `$<${script}`, 'heap.kmd'], { cwd }),
  ];
  closeSync(file);
  expect(runs.map(({ status }) => status)).toEqual([expected, expected, expected]);
});

test('a script in UTF-16 can be piped in', () => {
  const input = Buffer.from('\ufeff::echo é\r\n::echo b\r\n', 'utf16le');
  expect(kmdb(['heap.kmd'], { cwd, input })).toMatchObject({ status: 0, stdout: 'é\nb\n', stderr: '' });
});

test('with -e, the last command decides', () => {
  expect(
    ['::nonsense; ::status', '::status; ::nonsense'].map((text) => kmdb(['-e', text, 'heap.kmd'], { cwd }).status),
  ).toEqual([0, 1]);
});

test('--json goes anywhere', () => {
  for (const args of [
    ['--json', 'heap.kmd', '::kmem_cache', '-n', 'my'],
    ['::kmem_cache', '-n', 'my', '--json', 'heap.kmd'],
    ['heap.kmd', '::kmem_cache -n my --json'],
  ]) {
    expect(JSON.parse(kmdb(args, { cwd }).stdout)).toMatchObject([{ name: 'my cache', bufsize: 40 }]);
  }
});

test.each([
  [['::kmem_slab'], /invalid command '::kmem_slab'; did you mean ::kmem_slabs\?/, 1],
  [['::kmem_slabs', '-z'], /illegal option -z. Usage: \[address\]::kmem_slabs/, 1],
  [['::whatis'], /needs an address. Usage: address::whatis/, 1],
  [['1234::kmem_cache'], /1234 is not a kmem cache/, 1],
  [['--frobnicate'], /--frobnicate/, 2],
])('bad command: %j', (args, cause, status) => {
  expectRefusal(kmdb(['heap.kmd', ...args], { cwd }), cause, status);
});
