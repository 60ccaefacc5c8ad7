// Builds on `npm ci`, on `npm pack`, and on an install from git.
import { execSync } from 'node:child_process';
import { existsSync, rmSync } from 'node:fs';

const run = (command) => execSync(command, { stdio: ['ignore', 2, 2] });

// For a global install from git, npm puts the build's own dependencies nowhere.
if (!existsSync('node_modules/typescript')) run('npm ci --prefix . --global=false --include=dev --ignore-scripts');
// A file that an earlier build left must not be packed.
if (['pack', 'publish'].includes(process.env.npm_command)) rmSync('dist', { recursive: true, force: true });
run('npm run build --prefix . --global=false');
