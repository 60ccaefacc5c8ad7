// An allocation-heavy workload on sql.js, with no bug.
import initSqlJs from 'sql.js';

const db = new (await initSqlJs()).Database();
db.run(`create table t(id integer primary key, k text, v text);
  with recursive n(i) as (select 1 union all select i + 1 from n where i < ${Number(process.env.ROWS ?? 200_000)})
  insert into t select i, printf('%x', i * 2654435761 % 65521), printf('%.*c', i % 300, 'x') from n;
  create index t_k on t(k)`);
const grouped = "select group_concat(upper(v) || replace(k, 'a', 'bb')) s from t group by k";
const statement = db.prepare(`select count(*), sum(length(s)) from (${grouped})`);
statement.step();
console.log(statement.get().join(' '));
statement.free();
db.close();
