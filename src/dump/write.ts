import { writeSync } from 'node:fs';
import { crc32 } from 'node:zlib';
import type { HeapImage, Space } from '../layout/image.js';
import { BLOCK_BYTES, Header, MAGIC, type Manifest, SPACES, VERSION } from './format.js';

const ZEROS = Buffer.alloc(BLOCK_BYTES);

function writeAll(fd: number, bytes: Uint8Array): void {
  for (let done = 0; done < bytes.length;) done += writeSync(fd, bytes, done);
}

function blockOf(space: Space, offset: number, length: number): Uint8Array {
  const blank = space.blank?.filter(({ start, end }) => start < offset + length && end > offset) ?? [];
  if (blank.some(({ start, end }) => start <= offset && end >= offset + length)) return ZEROS;
  space.load(offset, length);
  const block = new Uint8Array(space.buffer, offset, length);
  return blank.reduce(
    (copy, { start, end }) => copy.fill(0, Math.max(0, start - offset), end - offset),
    blank.length > 0 ? block.slice() : block,
  );
}

/** Writes an image to an open file. Blocks that are all zero are left out. */
export function writeImage(fd: number, image: HeapImage): void {
  const blocks: Uint8Array[] = [];
  const index: number[] = [];
  SPACES.forEach((name, number) => {
    const space = image[name];
    for (let start = 0; start < space.size; start += BLOCK_BYTES) {
      const length = Math.min(BLOCK_BYTES, space.size - start);
      const block = blockOf(space, start, length);
      if (ZEROS.compare(block, 0, length, 0, length) === 0) continue;
      blocks.push(block);
      index.push(number, start / BLOCK_BYTES, crc32(block));
    }
  });

  const { info, layout, meta, memory } = image;
  const manifest: Manifest = { info, layout, sizes: { meta: meta.size, memory: memory.size } };
  const parts = new Map<Header, Uint8Array>([
    [Header.Manifest, Buffer.from(JSON.stringify(manifest))],
    [Header.Index, new Uint8Array(Uint32Array.from(index).buffer)],
    [Header.Symbols, Buffer.from(JSON.stringify(image.symbols()))],
  ]);
  const header = Buffer.alloc(Header.Bytes);
  header.write(MAGIC);
  header.writeUInt32LE(VERSION, Header.Version * 4);
  for (const [field, part] of parts) {
    header.writeUInt32LE(part.length, field * 4);
    header.writeUInt32LE(crc32(part), (field + 1) * 4);
  }
  header.writeUInt32LE(crc32(header.subarray(0, Header.Checksum * 4)), Header.Checksum * 4);
  for (const bytes of [header, ...parts.values(), ...blocks]) writeAll(fd, bytes);
}
