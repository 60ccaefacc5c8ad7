import { type Dcmd, dcmd, type Walker } from '../dcmd.js';
import { bufctlAt } from '../lookup.js';
import { bufctlRow } from '../render/bufctl.js';
import { hex, left } from '../render/table.js';
import * as walkers from '../walkers/threads.js';

function byThreadDcmd(walker: Walker): Dcmd {
  return dcmd({
    name: walker.name,
    summary: `list ${walker.summary}`,
    example: `<thread::${walker.name} | ::head -3 | ::bufctl`,
    address: 'required',
    *run({ target, dot }) {
      for (const addr of walker.walk(target, dot)) yield bufctlRow(target, bufctlAt(target, addr));
    },
    columns: { addr: hex('BUFCTL'), timestamp: hex('TIMESTAMP', 16, 'right'), caller: left('CALLER') },
    pipe: (row) => row.addr,
  });
}

export const allocdby = byThreadDcmd(walkers.allocdby);
export const freedby = byThreadDcmd(walkers.freedby);
