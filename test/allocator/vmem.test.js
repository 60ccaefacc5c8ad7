import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MetaStore } from '../../dist/src/kmem/meta.js';
import { Vmem } from '../../dist/src/kmem/vmem.js';

function arenaOf(start, size, quantum = 16) {
  const arena = new Vmem(new MetaStore(), 'test', quantum);
  arena.add(start, size);
  return arena;
}

test('freed neighbours merge, in any order', () => {
  for (const order of [
    [0, 1, 2],
    [2, 1, 0],
    [0, 2, 1],
  ]) {
    const arena = arenaOf(1024, 3 * 256);
    const parts = order.map(() => arena.alloc(256));
    expect(arena.alloc(16)).toBe(0);
    for (const i of order) arena.free(parts[i], 256);
    expect(arena.alloc(3 * 256)).toBe(1024);
  }
});

test('instant fit takes the smallest list that is sure to fit, and searches only when there is none', () => {
  const arena = arenaOf(1024, 48);
  arena.add(2048, 64);
  arena.add(4096, 1024);
  expect([arena.alloc(48), arena.alloc(1024), arena.alloc(48)]).toEqual([2048, 4096, 1024]);
});

test('an imported span goes back to its source when it is wholly free', () => {
  const meta = new MetaStore();
  const source = new Vmem(meta, 'source', 4096);
  source.add(4096, 4096);
  const child = new Vmem(meta, 'child', 16, source);
  const [a, b] = [child.alloc(100), child.alloc(100)];
  child.free(a, 100);
  expect(source.alloc(4096)).toBe(0);
  child.free(b, 100);
  expect(source.alloc(4096)).toBe(4096);
});

test('a wrong free is refused and changes nothing', () => {
  const arena = arenaOf(1024, 1024);
  const addr = arena.alloc(64);
  expect(() => arena.free(addr + 16, 64)).toThrow('bad free');
  expect(() => arena.free(addr, 128)).toThrow('wrong size (expect 64)');
  arena.free(addr, 64);
  expect(arena.alloc(1024)).toBe(1024);
});

test('ranges are aligned, never overlap, and all come back, up to the top of the address space', () => {
  const step = fc.tuple(fc.integer({ min: 1, max: 5000 }), fc.constantFrom(16, 64, 4096), fc.option(fc.nat()));
  const [start, total] = [2 ** 32 - 2 ** 17, 2 ** 17];
  const property = fc.property(fc.array(step, { maxLength: 300, size: 'max' }), (steps) => {
    const arena = arenaOf(start, total);
    const live = [];
    for (const [size, align, victim] of steps) {
      if (victim !== null && victim % 2 && live.length > 0) arena.free(...live.splice(victim % live.length, 1)[0]);
      const addr = arena.alloc(size, align);
      if (addr === 0) continue;
      expect(addr % align === 0 && addr >= start && addr + size <= start + total).toBe(true);
      expect(live.some(([other, length]) => addr < other + length && other < addr + size)).toBe(false);
      live.push([addr, size]);
    }
    for (const range of live) arena.free(...range);
    expect(arena.alloc(total)).toBe(start);
  });
  fc.assert(property, { seed: 1, numRuns: 40 });
});
