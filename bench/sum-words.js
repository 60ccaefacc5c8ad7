// The least that reading dumps can cost: reads each file and sums its words.
import { openSync, readSync } from 'node:fs';

const words = new Int32Array(1 << 20);
let sum = 0;
for (const path of process.argv.slice(2)) {
  const fd = openSync(path, 'r');
  for (let length; (length = readSync(fd, words) >> 2);) for (let i = 0; i < length; i++) sum = (sum + words[i]) | 0;
}
console.log(sum);
