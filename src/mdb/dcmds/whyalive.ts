import { bufferIndexOf } from '../../analysis/buffer-index.js';
import { chainTo, IN_REGISTER } from '../../analysis/retention.js';
import { identify } from '../../analysis/whatis.js';
import { hex } from '../../target/store.js';
import { dcmd } from '../dcmd.js';
import { DcmdError } from '../errors.js';
import { callerSymbol } from '../render/frames.js';

/** One step: the word at `from` points into the buffer at `addr`. The first step says what its root is. */
interface Row {
  from?: number;
  root?: string;
  addr: number;
  size: number;
  cacheName: string;
  caller: string;
}

export const whyalive = dcmd({
  name: 'whyalive',
  summary: 'show the shortest chain of pointers from a root to a buffer',
  description: 'It pipes the buffers on the chain.',
  example: '::walk kmem | ::head -1 | ::whyalive',
  address: 'required',
  *run({ target, dot = 0 }): Generator<Row> {
    const index = target.memo(bufferIndexOf);
    const id = dot < target.memory.size ? index.find(dot) : -1;
    if (id < 0) throw new DcmdError(`${hex(dot)} is not in an allocated buffer`);
    const chain = chainTo(target, id);
    const stepTo = (to: number): Row => {
      const { addr, size, slab, ctl } = index.buffer(to);
      return {
        addr,
        size,
        cacheName: slab.cache.name,
        caller: callerSymbol(target.stacks.frames(ctl && target.transaction(ctl).allocStack)),
      };
    };
    if (chain.length === 0) yield stepTo(id);
    for (const [i, from] of chain.entries()) {
      const [place] = i === 0 ? identify(target, from) : [];
      const step = stepTo(i + 1 < chain.length ? index.find(chain[i + 1]) : id);
      yield from === IN_REGISTER
        ? { root: 'a wasm global or local', ...step }
        : { from, root: place?.description, ...step };
    }
  },
  *text(rows, { target }) {
    let holder = 0;
    for (const { from, root, addr, size, cacheName, caller } of rows) {
      const buffer = `${hex(addr)} (${size} bytes, ${cacheName}, allocated at ${caller})`;
      if (root !== undefined) yield from === undefined ? `root: ${root}` : `root: ${hex(from)}, ${root}`;
      if (from === undefined && root === undefined)
        yield `nothing leads to ${buffer}: it is leaked${target.info.roots.complete ? '' : ', unless JavaScript or a wasm local holds it'}`;
      else yield `  ${(root === undefined ? `+${hex((from ?? 0) - holder)}` : '').padEnd(6)} -> ${buffer}`;
      holder = addr;
    }
  },
  pipe: (row) => row.addr,
});
