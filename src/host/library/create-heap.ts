import { isAnyArrayBuffer } from 'node:util/types';
import { type Backing, fixedBacking, growingBacking } from '../../kmem/memory.js';
import { roundUp, Size } from '../../layout/constants.js';
import { checkAtExit } from '../exit-checks.js';
import { defaultDumpDirectory, settingsFrom } from '../settings.js';
import { checkInteger, checkOptionNames } from './arguments.js';
import { Heap } from './heap.js';
import { Runtime } from './runtime.js';

const DEFAULT_SIZE = 64 * 1024 * 1024;
/** The null page, and one to allocate from. */
const MIN_SIZE = 2 * Size.Page;

export interface HeapOptions {
  /** The size of a new memory (64 MiB), or how much of a given one to use at most. */
  size?: number;
  /** A memory to manage. A WebAssembly.Memory is grown when the heap needs more. */
  memory?: ArrayBufferLike | WebAssembly.Memory;
  /** The heap leaves the memory below this address alone. */
  base?: number;
  /** Written like UMEM_DEBUG: 'default', 'guards', 'off', 'audit=30,guards' and so on. */
  debug?: string;
  /** Where the first fault is dumped: $KMDB_DUMP_DIR or 'kmdb-dumps' unless given, and nowhere if false. */
  dumpDir?: string | false;
  /** Whether the heap is verified when the process exits. It is, unless this is false or debugging is off. */
  verifyAtExit?: boolean;
}

function backingFor({ memory, size }: HeapOptions): Backing {
  if (memory === undefined) return fixedBacking(new ArrayBuffer(roundUp(size ?? DEFAULT_SIZE, Size.Align)));
  if (memory instanceof WebAssembly.Memory) return growingBacking(memory, size);
  if (!isAnyArrayBuffer(memory)) throw new TypeError('memory must be an ArrayBuffer or a WebAssembly.Memory');
  checkInteger(memory.byteLength, "the memory's size", MIN_SIZE, Size.AddressSpace);
  return fixedBacking(memory);
}

export function createHeap(options: HeapOptions = {}): Heap {
  checkOptionNames(options, ['size', 'memory', 'base', 'debug', 'dumpDir', 'verifyAtExit'], 'createHeap');
  const { size = Size.AddressSpace, base = 0, debug, dumpDir = defaultDumpDirectory(), verifyAtExit = true } = options;
  checkInteger(size, 'size', MIN_SIZE, Size.AddressSpace);
  if (debug !== undefined && typeof debug !== 'string') throw new TypeError("debug must be a string, such as 'off'");
  const backing = backingFor(options);
  const end = Math.min(size, backing.buffer.byteLength);
  checkInteger(base, 'base', 0, end);

  const runtime = new Runtime(backing, settingsFrom(debug), dumpDir === false ? undefined : dumpDir);
  runtime.kmem.core.addMemory({ start: base, end });
  if (verifyAtExit && runtime.kmem.core.guarded) checkAtExit(runtime);
  return new Heap(runtime);
}
