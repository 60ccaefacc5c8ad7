import { diffSnapshots } from '../../analysis/leaks/diff.js';
import { findingsText } from '../../report/text.js';
import { dcmd } from '../dcmd.js';

export const diff = dcmd({
  name: 'diff',
  summary: 'show what has grown since earlier snapshots',
  description: 'It pipes the newest buffer of each finding.',
  example: '::diff before.kmd',
  address: 'none',
  operands: 'snapshot ...',
  run({ target, session, operands }) {
    const { findings, notes } = diffSnapshots([
      ...operands.map((path) => session.terminal.files.snapshotAt(path)),
      { name: 'this dump', use: (read) => read(target) },
    ]);
    for (const note of notes) session.terminal.warn(note);
    return findings;
  },
  text: (rows) => (findingsText([...rows]) || 'no growth').split('\n'),
  pipe: ({ address }) => address ?? [],
});
