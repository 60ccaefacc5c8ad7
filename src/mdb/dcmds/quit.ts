import { dcmd } from '../dcmd.js';

export const quit = dcmd({
  name: 'quit',
  aliases: ['$q'],
  summary: 'leave the debugger',
  example: '::quit',
  address: 'none',
  run({ session }) {
    session.finished = true;
    return [];
  },
});
