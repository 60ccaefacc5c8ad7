import { diffSnapshots, type Snapshot } from '../../analysis/diff.js';
import { withWholeDump } from '../../dump/whole.js';
import { findingsText } from '../../report/text.js';
import { Target } from '../../target/target.js';
import { dcmd } from '../dcmd.js';

export const snapshotAt = (path: string): Snapshot => ({
  name: path,
  use: (read) => withWholeDump(path, (file) => read(new Target(file))),
});

export const diff = dcmd({
  name: 'diff',
  summary: 'show what has grown since earlier snapshots',
  description: 'It pipes the newest buffer of each finding.',
  example: '::diff before.kmd',
  address: 'none',
  operands: 'snapshot ...',
  run({ target, session, operands }) {
    const { findings, notes } = diffSnapshots([
      ...operands.map(snapshotAt),
      { name: 'this dump', use: (read) => read(target) },
    ]);
    for (const note of notes) session.terminal.warn(note);
    return findings;
  },
  text: (rows) => (findingsText([...rows]) || 'no growth').split('\n'),
  pipe: ({ address }) => address ?? [],
});
