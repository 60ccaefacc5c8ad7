// The tests whose names begin with "bug" fail, each with its diagnosis. FIXED=1 takes the bugs out.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';

const bytes = readFileSync(new URL('../../fixtures/c/library.wasm', import.meta.url));
const { instance } = await WebAssembly.instantiate(bytes, { host: { visit() {} } });
const { create, destroy, memory } = instance.exports;
const buggy = !process.env.FIXED;

test('bug: a double free', () => {
  const buffer = create(24);
  destroy(buffer);
  if (buggy) destroy(buffer); // @twice
});

test('bug: a fault that the code swallows', () => {
  try {
    destroy(create(24) + (buggy ? 8 : 0));
  } catch {
    // The test fails all the same.
  }
});

test('bug: an overflow that nothing notices', () => {
  const buffer = create(10);
  new Uint8Array(memory.buffer).fill(1, buffer, buffer + (buggy ? 11 : 10));
});

test('a healthy test after those', { meta: { leaks: true } }, () => {
  destroy(create(100));
});

test('bug: something is left allocated', { meta: { leaks: true } }, () => {
  const buffer = create(40);
  if (!buggy) destroy(buffer);
});

test('bug: a function leaks', async () => {
  let table;
  await expect(() => {
    table ??= create(1000);
    const row = create(16);
    if (!buggy) destroy(row);
  }).not.toLeak();
});
