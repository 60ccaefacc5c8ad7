import { dcmd } from '../dcmd.js';
import { catalogueLines, entriesOf } from '../render/catalogue.js';

export const dcmds = dcmd({
  name: 'dcmds',
  summary: 'list the dcmds',
  example: '::dcmds',
  address: 'none',
  run: ({ session }) => entriesOf(session.dcmds),
  text: catalogueLines,
  pipe: 'refused',
});
