// A buffer's checked accessors, against a bare DataView.
import { createHeap } from 'kmdb';
import { printTable, sideBySide, times } from '../measure.js';

const WORDS = 4096;

/** Each kind of accessor gets a loop of its own, so that none spoils the other's inline caches. */
function measurement(target, endian) {
  const loop = new Function(
    'target',
    `let sum = 0; for (let round = 0; round < 5000; round++) for (let at = 0; at < ${WORDS * 4}; at += 4) target.setInt32(at, (sum += target.getInt32(at${endian})) | 0${endian}), sum |= 0; // ${Math.random()}`,
  );
  return () => {
    const start = performance.now();
    loop(target);
    return { time: performance.now() - start };
  };
}

const [off, checked] = ['off', 'default'].map((debug) => createHeap({ debug }).allocBuffer(WORDS * 4));
const { bare, ...first } = sideBySide({ bare: measurement(off.view(DataView), ', true'), off: measurement(off, '') });
const second = sideBySide({ default: measurement(checked, '') });
printTable(
  'Accessors against a DataView',
  ['off', 'default'],
  [[first.off, second.default].map(({ time }) => times(time / bare.time))],
);
