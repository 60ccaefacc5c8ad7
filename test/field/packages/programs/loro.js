// Rust with wasm-bindgen, and two copies of dlmalloc in one module.
import { LoroDoc } from 'loro-crdt';
import { digest, fault } from './common.js';

const [left, right] = ['1', '2'].map((peer) => {
  const doc = new LoroDoc();
  doc.setPeerId(peer);
  const text = doc.getText('text');
  for (let i = 0; i < 200; i++) text.insert((i * 7) % (text.length + 1), `${peer}:${i} `);
  text.delete(10, 50);
  text.free();
  return doc;
});
left.import(right.export({ mode: 'update' }));
right.import(left.export({ mode: 'snapshot' }));
console.log(left.toJSON().text === right.toJSON().text ? 'converged' : 'diverged', digest(left.toJSON().text));

// A second wrapper of the same pointer, which the glue's own check does not know of.
const alias = fault && Object.assign(Object.create(LoroDoc.prototype), left);
left.free();
right.free();
if (fault === 'use-after-free') alias.opCount(); // @use-after-free
// They are kept, or their finalizers would free them.
if (fault === 'leak') globalThis.forks = Array.from({ length: 25 }, () => new LoroDoc()); // @leak
