import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** Packs the build that is there, and fetches a Node that is new enough for every runner. */
export function setup({ provide }) {
  const folder = mkdtempSync(join(tmpdir(), 'kmdb-field-'));
  const npm = (...args) =>
    execFileSync('npm', [...args, '--ignore-scripts', '--silent'], {
      cwd: fileURLToPath(new URL('../../..', import.meta.url)),
      encoding: 'utf8',
    });
  const node = `node-${process.platform}-${process.arch}`;
  provide('packed', join(folder, npm('pack', '--pack-destination', folder).trim().split('\n').at(-1)));
  npm('install', '--prefix', folder, '--prefer-offline', '--no-audit', `${node}@24`);
  provide('newerNode', join(folder, 'node_modules', node, 'bin'));
  return () => rmSync(folder, { recursive: true, force: true });
}
