// Tells the dumps from the command in `kmdb DUMP ::dcmd args` and `kmdb ::dcmd args DUMP`.
import { existsSync, statSync } from 'node:fs';
import type { Dcmd } from '../mdb/dcmd.js';
import type { Registry } from '../mdb/registry.js';
import { dumpsAt } from '../node/files/find-dumps.js';
import { ownerOfDump } from '../node/files/open-dump.js';

const DUMP_NAME = /\.kmd(?:\.gz|\.\d+)?$/;

export function startsCommand(word: string): boolean {
  return !DUMP_NAME.test(word) && /::|^[$!]|=|^[^/]*\/\d*[a-zA-Z]$/.test(word) && !existsSync(word);
}

function isDump(path: string): boolean {
  if (!existsSync(path)) return false;
  return statSync(path).isDirectory() ? dumpsAt(path).length > 0 : ownerOfDump(path) !== undefined;
}

function endsWithDump(words: string[], dcmds: Registry<Dcmd>): boolean {
  if (words.length < 2) return false;
  const [previous, last] = words.slice(-2);
  if (DUMP_NAME.test(last)) return true;
  if (/^-|^\||::/.test(last)) return false;
  const verb = /::(\w+)[^:]*$/.exec(words.slice(0, -1).join(' '))?.[1];
  const dcmd = dcmds.find(verb ?? '');
  if (/^-\w+$/.test(previous) && dcmd?.options?.[previous.slice(-1)]?.value !== undefined) return false;
  return dcmd && dcmd.operands === undefined && !words.some((word) => word.includes('!')) ? true : isDump(last);
}

/** The shell has taken the quotes off an argument such as 'my cache'. */
function requoted(word: string, position: number): string {
  return position > 0 && /\s|^$/.test(word) && !/::|^[|!;]/.test(word) ? `"${word.replace(/["\\]/g, '\\$&')}"` : word;
}

export function splitDebugArguments(words: string[], dcmds: Registry<Dcmd>): { dumps: string[]; command?: string } {
  const first = words.findIndex(startsCommand);
  const start = first >= 0 ? first : words.findIndex((word, i) => i > 0 && !DUMP_NAME.test(word) && !existsSync(word));
  if (start < 0) return { dumps: words };
  const dumps = words.slice(0, start);
  const command = words.slice(start);
  while (
    start === 0 &&
    endsWithDump(command, dcmds) &&
    (dumps.length === 0 || DUMP_NAME.test(command[command.length - 1]))
  ) {
    dumps.unshift(...command.splice(-1));
  }
  return { dumps, command: command.map(requoted).join(' ') };
}
