#!/usr/bin/env node
import { fileURLToPath } from 'node:url';

const args = process.argv.slice(2);
if (args[0] === 'run' && args.some((arg) => arg.endsWith('.wasm')))
  (await import('../dist/src/node/wasi/launch.js')).prepareLaunch();
const { main } = await import('../dist/commands/main.js');
await main(args, fileURLToPath(new URL('..', import.meta.url)));
