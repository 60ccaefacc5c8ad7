import { spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { afterAll, expect } from 'vitest';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const KMDB = join(ROOT, 'bin/kmdb.js');
/** What a script outside the project imports in place of 'kmdb'. */
export const LIBRARY = pathToFileURL(join(ROOT, 'dist/src/index.js')).href;

export const fixture = (name) => join(ROOT, 'fixtures', name);

const scratchRoot = realpathSync(mkdtempSync(join(tmpdir(), 'kmdb-test-')));
afterAll(() => rmSync(scratchRoot, { recursive: true, force: true }));

/** A new folder, with these files in it. */
export function scratch(files = {}) {
  const folder = mkdtempSync(join(scratchRoot, 'case-'));
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  return folder;
}

export function node(args, { cwd = scratch(), env, ...options } = {}) {
  const { status, signal, stdout, stderr } = spawnSync(process.execPath, args, {
    cwd,
    encoding: 'utf8',
    maxBuffer: 1 << 28,
    timeout: 110_000,
    env: { ...process.env, KMDB_DUMP: '', KMDB_DUMP_DIR: '', NODE_EXTRA_CA_CERTS: undefined, ...env },
    ...options,
  });
  return { status, signal, stdout, stderr, cwd };
}

export const kmdb = (args, options) => node([KMDB, ...args], options);

/** The number of the line that has `@tag` on it. */
export function lineOf(path, tag) {
  const index = readFileSync(path, 'utf8')
    .split('\n')
    .findIndex((line) => new RegExp(`@${tag}\\b`).test(line));
  expect(index, `@${tag} in ${path}`).not.toBe(-1);
  return index + 1;
}

/** The first frame in the user's own code. */
export const caller = (stack) => stack.find((frame) => !frame.library);

/** Bad input gets one line that names the cause. */
export function expectRefusal({ status, stdout, stderr }, cause, expectedStatus = 2) {
  expect({ status, stdout, lines: stderr.trimEnd().split('\n') }).toEqual({
    status: expectedStatus,
    stdout: '',
    lines: [expect.stringMatching(cause)],
  });
}
