import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { KMDB, scratch } from '../support/cli.js';
import { usePlantedHeap } from '../support/planted.js';

const heap = usePlantedHeap();
const hasTerminal = spawnSync('script', ['--version']).status === 0;

/** The prompt in a real pseudo-terminal of 12 lines, which util-linux's `script` provides. */
async function openPrompt(env = {}) {
  const command = `stty rows 12 cols 120; exec "${process.execPath}" "${KMDB}" "${heap.path}"`;
  const child = spawn('script', ['-qfec', command, '/dev/null'], {
    env: { ...process.env, TERM: 'xterm', NO_COLOR: '', KMDB_HISTORY: join(scratch(), 'history'), ...env },
  });
  onTestFinished(() => child.kill());
  let screen = '';
  child.stdout.on('data', (data) => (screen += data));
  const type = async (keys, expected) => {
    screen = '';
    child.stdin.write(keys);
    await vi.waitFor(() => expect(screen).toMatch(expected), { timeout: 30_000 });
    return screen;
  };
  await type('', '> ');
  return { type, quit: () => (child.stdin.write('\x04'), once(child, 'exit')) };
}

describe.skipIf(!hasTerminal)('the prompt', () => {
  test('completes dcmds, walkers, options and cache names', async () => {
    const { type } = await openPrompt();
    for (const [start, end] of [
      ['::findl', 'eaks'],
      ['::walk vmem_po', 'stfix'],
      ['conn_', 'cache'],
      ['::status --j', 'son'],
    ]) {
      await type(start, start);
      expect(await type('\t', end)).not.toContain('\t');
      await type('\x03', '> ');
    }
  });

  test('remembers commands from one run to the next', async () => {
    const env = { KMDB_HISTORY: join(scratch(), 'deep/history') };
    const first = await openPrompt(env);
    await first.type('0t4096=X\r', /1000[^]*> /);
    expect(await first.quit()).toEqual([0, null]);
    await (await openPrompt(env)).type('\x1b[A', '0t4096=X');
  });

  test('pages long output', async () => {
    const { type } = await openPrompt();
    expect((await type('::kmem_cache\r', '>> More')).match(/kmem_alloc/g)).toHaveLength(10);
    expect((await type('\r', '>> More')).match(/kmem_alloc/g)).toHaveLength(1);
    expect(await type('q', /> /)).not.toContain('kmem_alloc');
  });

  test('shows progress, and keeps the prompt after Ctrl-C', async () => {
    const { type } = await openPrompt();
    await type('0,100000::kgrep | ::count\r', 'values piped');
    await type('\x03', /\n[^]*> /);
    expect(await type('::walk conn_cache | ::count\r', /\d\r\n/)).toContain('52\r\n');
  });

  test.each([
    ['', true],
    ['1', false],
  ])('with NO_COLOR=%s', async (NO_COLOR, coloured) => {
    const { type } = await openPrompt({ NO_COLOR });
    expect((await type('::vmem\r', 'oversize')).includes('\x1b[1mADDR')).toBe(coloured);
  });
});

test('a closed pipe ends it quietly', () => {
  const { stdout, stderr } = spawnSync(`"${process.execPath}" "${KMDB}" -e '0,100000::dump' "${heap.path}" | head -1`, {
    shell: true,
    encoding: 'utf8',
  });
  expect([stdout.split('\n').length, stderr]).toEqual([2, '']);
});
