// Replays a trace of frees and allocations on one allocator, in a process of its own so that no other shapes its code.
import { readFileSync } from 'node:fs';
import { PerformanceObserver } from 'node:perf_hooks';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { attachHeap, createHeap } from 'kmdb';

const {
  file,
  live,
  steps,
  passes,
  kind,
  threads,
  apart,
  warmUp = 1,
  handle,
  barrier,
} = workerData ?? JSON.parse(process.argv[2]);
const trace = new Uint32Array(new Uint8Array(readFileSync(file)).buffer);
const SIZE = 2 ** 30;

/** Takes a stack and reads where each frame is, which is the least that an audit must do. */
function bareStack(boundary) {
  const holder = {};
  Error.captureStackTrace(holder, boundary);
  let sum = 0;
  for (const site of holder.stack) sum += site.getPosition() + (site.getFileName()?.length ?? 0);
  return sum;
}

async function allocator() {
  if (handle) return attachHeap(handle);
  if (kind === 'thi.ng') {
    const pool = new (await import('@thi.ng/malloc')).MemPool({ size: SIZE });
    return { alloc: (size) => pool.malloc(size), free: (addr) => pool.free(addr) };
  }
  if (kind !== 'stacks') return createHeap({ size: SIZE, debug: kind, verifyAtExit: false });
  Object.assign(Error, { stackTraceLimit: 15, prepareStackTrace: (_, sites) => sites });
  const bare = { alloc: () => bareStack(bare.alloc), free: () => bareStack(bare.free) };
  return bare;
}

function replay(heap, addrs, sizes) {
  for (let i = 0; i < steps; i++) {
    const slot = trace[2 * i];
    heap.free(addrs[slot], sizes[slot]);
    addrs[slot] = heap.alloc((sizes[slot] = trace[2 * i + 1]));
  }
}

async function measure() {
  const heap = await allocator();
  const sizes = Uint32Array.from({ length: live }, (_, i) => trace[2 * (i % steps) + 1]);
  const addrs = sizes.map((size) => heap.alloc(size));
  for (let pass = 0; pass < warmUp; pass++) replay(heap, addrs, sizes);
  const observer = new PerformanceObserver(() => {});
  observer.observe({ entryTypes: ['gc'] });
  if (barrier) for (Atomics.add(barrier, 0, 1); Atomics.load(barrier, 0) < threads;);
  const start = performance.now();
  for (let pass = 0; pass < passes; pass++) replay(heap, addrs, sizes);
  const end = performance.now();
  await new Promise(setImmediate);
  const collections = observer.takeRecords().filter(({ startTime }) => startTime > start && startTime < end).length;
  return { ns: ((end - start) * 1e6) / (steps * passes), collections };
}

async function inThreads() {
  // With a heap each, the threads share nothing, which shows how far the machine itself scales.
  const share = () => createHeap({ size: SIZE, debug: kind, shared: true }).share();
  const [common, gate] = [share(), new Int32Array(new SharedArrayBuffer(4))];
  const run = () =>
    new Promise((resolve) =>
      new Worker(new URL(import.meta.url), {
        workerData: { file, live, steps, passes, threads, barrier: gate, handle: apart ? share() : common },
      }).on('message', resolve),
    );
  const results = await Promise.all(Array.from({ length: threads }, run));
  return { ns: Math.max(...results.map(({ ns }) => ns)) / threads };
}

if (isMainThread) console.log(JSON.stringify(await (threads ? inThreads() : measure())));
else parentPort.postMessage(await measure());
