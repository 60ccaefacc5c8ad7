// An Emscripten of 2019: its exports are minified, and JavaScript sets the first break.
import initSqlJs from 'sql.js';
import { fault } from './common.js';

// The module is a thenable that resolves to itself, so it cannot be awaited.
const [SQL] = await new Promise((resolve) => initSqlJs().then((module) => resolve([module])));

const db = new SQL.Database();
db.run('create table item (id integer primary key, shelf integer, name text)');
const insert = db.prepare('insert into item values (?, ?, ?)');
for (let i = 0; i < 500; i++) insert.run([i, i % 7, `item ${(i * 37) % 500}`]);
insert.free();
db.run('create index by_name on item (name); delete from item where id % 5 = 0');
console.log(JSON.stringify(db.exec('select count(*), sum(id), max(name) from item')[0].values));
console.log(JSON.stringify(db.exec('select shelf, min(name) from item group by shelf')[0].values));
db.close();

if (fault) {
  const buffer = SQL._malloc(600);
  SQL._free(buffer);
  if (fault === 'double-free') SQL._free(buffer); // @double-free
  if (fault === 'use-after-free') SQL._sqlite3_errmsg(buffer); // @use-after-free
}
