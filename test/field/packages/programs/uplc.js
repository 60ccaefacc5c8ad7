// Rust on wee_alloc, which fragments: the memory grows although everything is freed.
import { digest, fault, require } from './common.js';

const { apply_params_to_script: apply } = require('@lucid-evolution/uplc');

/** A script, in CBOR, that is one constant: a byte string of so many chunks. */
function script(chunks) {
  const chunk = Buffer.alloc(256, 'k').fill(255, 0, 1);
  const flat = Buffer.concat([Buffer.from('0100004881', 'hex'), ...Array(chunks).fill(chunk), Buffer.of(0, 1)]);
  return Buffer.concat([Buffer.of(0x59, flat.length >> 8, flat.length), flat]);
}

for (let n = 1; n <= 4; n++) console.log(`${n} applied:`, digest(apply(Buffer.of(0x82, n, 2 * n), script(n))));

if (fault === 'growth') for (let i = 0; i < 1000; i++) apply(Buffer.of(0x81, 5), script(3)); // @growth
