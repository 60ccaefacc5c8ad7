// PostgreSQL, as a main module. While it makes the database it restores some of its instances from a copy.
import { PGlite } from '@electric-sql/pglite';
import { fault } from './common.js';

const db = await PGlite.create();
await db.exec(`
  create table item (id int primary key, name text);
  insert into item select i, md5(i::text) from generate_series(1, 500) i;
`);
console.log(JSON.stringify((await db.query('select count(*), max(name) from item where id % $1 = 0', [5])).rows));

if (fault) {
  const buffer = db.Module._malloc(40);
  db.Module._free(buffer);
  if (fault === 'double-free') db.Module._free(buffer); // @double-free
  if (fault === 'use-after-free') db.Module._strlen(buffer); // @use-after-free
}
await db.close();
