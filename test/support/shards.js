// A library script that leaves three shards' faults and snapshots, from a function with a hostile name.
export const NAME = '</script><img src=x onerror=document.title=1>"&%0A\n::error::{0}';
export const SCRIPT = `for (const shard of [1, 2, 3]) {
  const heap = k.createHeap({ dumpDir: 'shards/' + shard, verifyAtExit: false });
  const named = { [${JSON.stringify(NAME)}]: (size) => heap.alloc(size) };
  const [allocate] = Object.values(named);
  for (const step of [0, 1, 2]) { heap.writeDump('series/' + shard + '/' + step + '.kmd'); for (let i = 0; i < 5; i++) allocate(100); }
  const addr = allocate(8 * shard);
  heap.free(addr);
  try { heap.free(addr); } catch {}
}`;
