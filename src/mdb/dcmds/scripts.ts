import { readText } from '../../dump/text-file.js';
import { messageOf } from '../../layout/errors.js';
import { dcmd, type Value } from '../dcmd.js';
import { DcmdError } from '../errors.js';
import { flag } from '../options.js';

/** A file that cannot be read fails the dcmd, and says nothing about the dump. */
function textOf(path: string): string {
  try {
    return readText(path);
  } catch (error) {
    throw new DcmdError(messageOf(error));
  }
}

export const script = dcmd({
  name: '$<',
  aliases: ['$<<'],
  summary: 'run the commands in a file',
  description: 'Inside a script, $< abandons that script and $<< returns to it.',
  example: '$<checks.mdb',
  address: 'optional',
  operands: 'file ...',
  relays: true,
  *run({ session, name, json, operands }) {
    const path = operands.join(' ');
    yield* session.script(path, textOf(path), json);
    session.abandoned = name === '$<';
  },
});

export const evaluate = dcmd({
  name: 'eval',
  summary: 'run a command with the current dot',
  example: "::walk kmem | ::head -2 | ::eval '.+4/X'",
  address: 'optional',
  operands: 'command',
  run: ({ session, piping, json, operands: [command] }) =>
    session.results(command, piping ? 'values' : json ? 'rows' : 'lines'),
  pipe: (value) => value as Value,
});

export const echo = dcmd({
  name: 'echo',
  summary: 'print the arguments',
  example: '::echo the cache is at $[kmem_alloc_48]',
  address: 'none',
  operands: '[word ...]',
  run: ({ operands }) => operands.join(' ').split('\n'),
});

export const cat = dcmd({
  name: 'cat',
  summary: 'print files, such as addresses to start a pipeline with',
  example: '::cat addresses.txt | ::whatis -q',
  address: 'none',
  operands: 'file ...',
  *run({ operands }) {
    for (const path of operands) for (const [, line] of textOf(path).matchAll(/(?!$)([^\n]*)\n?/g)) yield line;
  },
});

export const log = dcmd({
  name: 'log',
  aliases: ['$>'],
  summary: 'append commands and their output to a file',
  description: '$> without a file stops.',
  example: '::log notes.txt',
  address: 'none',
  operands: '[file]',
  options: { e: flag('start, or go on with the previous file'), d: flag('stop') },
  *run({ session: { transcript }, name, options, operands }) {
    const path = operands.at(0) ?? (options.e && transcript.path);
    if (options.e && !path) throw new DcmdError('log: no file has been named');
    if (options.d || (name === '$>' && !path)) transcript.stop();
    else if (path) transcript.start(path);
    else yield transcript.enabled ? `logging to "${transcript.path}"` : 'log is disabled';
  },
  pipe: 'refused',
});
