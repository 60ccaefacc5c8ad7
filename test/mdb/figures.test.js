// The right values here follow from fixtures/planted-heap.js alone.
import { expect, test } from 'vitest';
import { usePlantedHeap } from '../support/planted.js';

const heap = usePlantedHeap();
const hex = (addr) => addr.toString(16);

test('::kmem_slabs', () => {
  expect(heap.run('::kmem_slabs -N conn_cache -v -b 3').text).toBe(
    [
      '                                    Partial              Unused',
      'Cache Name                   Slabs    Slabs   Buffers   Buffers  Waste',
      '------------------------- -------- -------- --------- --------- ------',
      'conn_cache                       9        4        72        20  27.8%',
      '',
      '  Allocated',
      '    Buffers  ------------------ Distribution ------------------ Slabs',
      '          8 |@@@@@@@@@@@@@@@@@@@@@@@@@@@                        5',
      '        4-7 |@@@@@                                              1',
      '        1-3 |@@@@@@@@@@@@@@@@                                   3',
      '',
      '  5 complete (8), 4 partial: 6 3 2 1',
      '',
    ].join('\n'),
  );
  const bins = (options) =>
    heap
      .rows(`conn_cache::kmem_slabs ${options}`)[0]
      .histogram?.map(({ low, count }) => `${low}:${count}`)
      .join(' ');
  expect(['-b 0', '-B 1', '-B 4', '-B 10', '-b 1'].map(bins)).toEqual([
    '8:5 7:0 6:1 5:0 4:0 3:1 2:1 1:1',
    '8:5 7:0 6:1 5:0 4:0 3:1 2:1 1:1',
    '8:5 1:4',
    '8:5 1:4',
    undefined,
  ]);
  expect(heap.rows('::kmem_slabs -n conn -N kmem_alloc_8').map(({ name }) => name)).toEqual([
    'kmem_alloc_8',
    'conn_cache',
  ]);
});

test('::kmastat', () => {
  const rows = Object.fromEntries(heap.rows('::kmastat').map((row) => [row.name, row]));
  expect(rows.conn_cache).toMatchObject({
    bufsize: 480,
    inUse: 52,
    total: 72,
    memoryInUse: 9 * 4096,
    allocs: 72,
    fails: 0,
  });
  expect(rows.kmem_alloc_16).toMatchObject({ inUse: 1, allocs: 2 });
  expect(rows.heap).toMatchObject({ memoryInUse: (9 + 2 + 35) * 4096, memoryTotal: (1 << 20) - 4096 });
});

test('::kmem_verify', () => {
  expect(heap.rows('::kmem_verify').flatMap(({ corrupt }) => corrupt)).toEqual([
    { addr: heap.greeting, problem: '(allocated) has a corrupt redzone size encoding' },
    { addr: heap.request, problem: `(free) seems corrupted, at ${hex(heap.request + 8)}` },
  ]);
});

test('::findleaks and its walkers', () => {
  expect(heap.rows('::walk leakbuf').sort((a, b) => a - b)).toEqual([heap.lost, heap.big]);
  expect(heap.run('::findleaks').text).toMatch(
    /Total +1 kmem_oversize leak, 140000 bytes[^]*Total +1 buffer, 24 bytes/,
  );
});

test('::whatis', () => {
  const whatis = (addr) => heap.run(`${hex(addr)}::whatis`).text.split('\n')[0];
  expect([heap.conn + 0x18, heap.request, heap.big + 1, heap.conn + 480, 0x100, 1 << 30].map(whatis)).toEqual([
    `${hex(heap.conn + 0x18)} is ${hex(heap.conn)}+18, allocated from conn_cache:`,
    `${hex(heap.request)} is freed from kmem_alloc_16:`,
    `${hex(heap.big + 1)} is ${hex(heap.big)}+1, allocated from the kmem_oversize vmem arena:`,
    `${hex(heap.conn + 480)} is 1000+1f0, allocated from the kmem_default vmem arena:`,
    '100 is in linear memory, outside the heap',
    '40000000 is unknown',
  ]);
});

test('the log, and the filters of ::bufctl', () => {
  const count = (filters) => heap.rows(`::walk kmem_log | ::bufctl ${filters}`).length;
  const filters = ['', '-c connOpen', '-c connClose', `-a ${hex(heap.request)}`, '-e 0t10 -l 0t19', '-t 1', '-t 2'];
  expect(filters.map(count)).toEqual([100, 72, 20, 2, 10, 100, 0]);
  expect(heap.rows(`${hex(heap.request + 3)}::kmem_log -b`).map(({ state }) => state)).toEqual(['freed', 'allocated']);
});

test('the walkers of a cache', () => {
  const names = [
    'kmem',
    'freemem',
    'bufctl',
    'freectl',
    'kmem_slab',
    'kmem_slab_partial',
    'kmem_hash',
    'kmem_cpu_cache',
  ];
  expect(names.map((name) => heap.rows(`conn_cache::walk ${name}`).length)).toEqual([52, 20, 52, 20, 9, 4, 52, 1]);
});

test('::kmausers, ::allocdby and ::freedby', () => {
  expect(heap.rows('::kmausers conn_cache kmem_alloc_24')).toMatchObject([{ count: 52, size: 480, bytes: 52 * 480 }]);
  expect(heap.rows('::kmausers -e kmem_alloc_24').map(({ count }) => count)).toEqual([1, 1, 1, 1]);
  expect(heap.rows(`${(heap.lost + 4).toString(16)}::kmausers`)).toMatchObject([{ bufaddr: heap.lost, bufsize: 24 }]);
  const [allocated, freed] = ['allocdby', 'freedby'].map((name) =>
    heap.rows(`1::${name}`).map(({ bufaddr }) => bufaddr),
  );
  expect([allocated.length, allocated[0], freed.length, freed[0], heap.rows('2::allocdby')]).toEqual([
    52 + 4 + 2,
    heap.greeting,
    20 + 1,
    heap.request,
    [],
  ]);
});

test('::vmem and ::vmem_seg', () => {
  const inUse = Object.fromEntries(heap.rows('::vmem').map(({ name, inUse }) => [name, inUse / 4096]));
  expect(inUse).toEqual({ heap: 46, kmem_default: 9 + 1 + 1, kmem_oversize: 35 });
  const segments = (filter) => heap.rows(`heap::walk vmem_seg | ::vmem_seg ${filter}`).map(({ size }) => size / 4096);
  expect([segments('-T free'), segments('-T alloc -m 1001'), segments('-c connOpen').length]).toEqual([
    [255 - 46],
    [35],
    9,
  ]);
});

test('::kgrep', () => {
  const found = (options, value = heap.request) =>
    heap.rows(`${value.toString(16)}::kgrep ${options}`).map(({ addr }) => addr);
  expect([found(''), found('-d 40'), found('-M ff -A 114'), found('-s 1 -a 110 -A 114', 0xe0)]).toEqual([
    [0x110],
    [0x110, 0x114],
    [0x110],
    [0x111],
  ]);
});

test('the sizes of requests', () => {
  expect(heap.run('::umem_malloc_dist -d').text).toBe('13\t1\n24\t4');
  // Each of four buffers has a 73rd of a page and a 64-byte bufctl.
  expect(heap.rows('kmem_alloc_24::umem_malloc_info')).toMatchObject([
    { buffers: 4, malloced: 96, overhead: Math.floor(4 * (4096 / 73 + 64)) - 96 },
  ]);
});

test('::history, ::whyalive and ::heapmap', () => {
  const contents = Buffer.from('GET /index.html\n').toString('hex');
  expect(heap.rows(`${(heap.request + 3).toString(16)}::history`)).toMatchObject([
    { state: 'allocated' },
    { state: 'freed', contents },
  ]);
  const middle = (heap.head + heap.tail) / 2;
  expect(heap.rows(`${heap.tail.toString(16)}::whyalive`).map(({ from, addr }) => [from, addr])).toEqual([
    [0x100, heap.head],
    [heap.head, middle],
    [middle, heap.tail],
  ]);
  expect(heap.run(`${heap.lost.toString(16)}::whyalive`).text).toContain('it is leaked');
  expect(heap.run('conn_cache::heapmap -a').text.split('\n')[1]).toBe('  #####2631');
});

test('::findleaks -v accounts for every word that it looked at, and says what it cost', () => {
  const { text } = heap.run('::findleaks -v');
  const figure = (label) => Number(new RegExp(` ${label} => (\\d+)`).exec(text)[1]);
  expect(figure('dismissals') + figure('misses') + figure('dups') + figure('follows')).toBe(
    figure('potential pointers'),
  );
  expect(figure('actual buffers')).toBe(heap.rows('::status')[0].buffers);
  expect(text).toMatch(/peak memory usage => [1-9]\d* kB\n.*elapsed wall time => \d+\.\d seconds/);
});
