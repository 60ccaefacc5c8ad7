import { expect, test } from 'vitest';
import { ROOT } from '../support/cli.js';
import { usePlantedHeap } from '../support/planted.js';

const heap = usePlantedHeap();

/** By dcmd. A name in braces stands for the address of that planted buffer. */
const SESSIONS = {
  status: ['::status', '0::status'],
  kmem_cache: ['::kmem_cache -n conn', 'conn_cache::umem_cache', '1::kmem_cache', '::kmem_cache -n'],
  kmem_slabs: ['::kmem_slabs -n _16', '::kmem_slabs -v -B 2 -N conn_cache', 'conn_cash::kmem_slabs'],
  kmastat: ['::kmastat', '::umastat', '::kmastat extra'],
  kmem_verify: [
    '::kmem_cache -n c_16 | ::kmem_verify',
    'kmem_alloc_16::kmem_verify',
    'conn_cache::kmem_verify',
    '::kmem_verify | ::whatis -q',
  ],
  whatis: [
    '{request}::whatis',
    '{head}+4::whatis -aq',
    '{conn}::whatis -b',
    'conn_cache::whatis',
    '{head}::whatis | ::head',
  ],
  bufctl: [
    '::walk kmem_log | ::head -3 | ::bufctl',
    'kmem_alloc_16::walk freectl | ::head -1 | ::bufctl -vh',
    '{head}::bufctl',
  ],
  kmem_log: ['{request}::kmem_log -b', '::kmem_log | ::head -1 | ::kmem_log', '{request}::kmem_log'],
  findleaks: ['::findleaks -d', 'nodeNew::findleaks', 'connOpen::findleaks', '::findleaks | ::walk leakbuf'],
  walk: ['::walk kmem_alloc_24', '::walk kmem_slab', '::walk kmem_caches', '::walk'],
  formats: ['{greeting}/S', '200,2/2Kn', '0t4096=XDo', '{head}=s'],
  dump: ['{greeting},10::dump', '{greeting}+3::dump -t -l 9', '{request}::dump -e', '0,100::dump -s', '0::dump -g 3'],
  print: [
    'conn_cache::walk kmem_slab | ::head -1 | ::print -t kmem_slab_t',
    '::print -a kmem_buftag_t',
    '::sizeof struct vmem_seg',
    '::offsetof kmem_slab_t slab_refcnt',
    '::print kmem_cash_t',
    'conn_cache::print kmem_cache_t cache_nmae',
  ],
  kmausers: ['::kmausers', '{lost}::kmausers', '::umausers conn'],
  kmalog: ['{request}::kmalog', '::kmalog slab'],
  allocdby: ['1::walk freedby | ::head -2 | ::bufctl', '::walk umem_cpu | ::print kmdb_thread_t id', '::allocdby'],
  kgrep: ['{head}::kgrep -v', '0::kgrep -d 1 -m 1', '0::kgrep -s 3'],
  vmem: [
    '::vmem',
    'heap::walk vmem_seg | ::head -2 | ::vmem_seg',
    'kmem_oversize::walk vmem_alloc | ::vmem_seg -v',
    'heap::vmem_seg',
  ],
  umem: ['::umem_status', 'kmem_alloc_24::umem_malloc_info -g', '::umem_malloc_dist', 'conn_cache::umem_malloc_info'],
  history: ['{request}::history', '100::history'],
  whyalive: ['{tail}::whyalive', '{lost}::whyalive', '{request}::whyalive'],
  heapmap: ['::heapmap', '1::heapmap'],
  diagnose: ['::diagnose', '::diagnose | ::sort', '{head}::stack', '::stack'],
  kstat: ['conn_cache::kstat', '1::kstat'],
  help: ['::help kmem_slabs', '::help nothing'],
};

test.each(Object.entries(SESSIONS))('%s', async (name, commands) => {
  const transcript = commands.map((template) => {
    const command = template.replace(/\{(\w+)\}/g, (_, buffer) => heap[buffer].toString(16));
    const { text, status } = heap.run(command);
    return `> ${command}\n${text}\n[exit ${status}]\n`;
  });
  // Where a record lies in the metadata is not promised: it moves with the length of the paths stored before it.
  const text = transcript
    .join('\n')
    .replaceAll(ROOT, '')
    .replace(/(?<=\b(?:0x)?0*)100[0-9a-f]{6}\b/g, '1mmmmmmmm')
    .replace(/pid \d+|taken: .*/g, (field) => `${field.split(' ')[0]} ...`);
  await expect(text).toMatchFileSnapshot(`golden/${name}.txt`);
});
