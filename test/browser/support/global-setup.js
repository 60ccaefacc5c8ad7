import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

function installed(...names) {
  const command = `${names.map((name) => `command -v ${name}`).join(' || ')} || true`;
  const path = execFileSync('sh', ['-c', command], { encoding: 'utf8' }).trim();
  if (path === '') throw new Error(`the browser tests need one of: ${names.join(', ')}`);
  return path;
}

/** Finds the browsers, and packs the build that is there. */
export function setup({ provide }) {
  provide('chromium', installed('chromium', 'chromium-browser', 'google-chrome'));
  provide('firefox', installed('firefox-esr', 'firefox'));
  const folder = mkdtempSync(join(tmpdir(), 'kmdb-browser-'));
  const packed = execFileSync('npm', ['pack', '--pack-destination', folder, '--ignore-scripts', '--silent'], {
    cwd: fileURLToPath(new URL('../../..', import.meta.url)),
    encoding: 'utf8',
  });
  provide('packed', join(folder, packed.trim().split('\n').at(-1)));
  return () => rmSync(folder, { recursive: true, force: true });
}
