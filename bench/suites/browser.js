// The same work under kmdb in a page and on Node. Each times itself, from before its module loads, since a browser takes long to start.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { inProject, KMDB, median, nodeCommand, printTable, ROUNDS, scratch, timed, times } from '../measure.js';

const SQL_JS = inProject('node_modules/sql.js/dist/');
const WORKLOADS = {
  'sql.js, few calls': `db.run(\`create table t(id integer primary key, k text, v text);
    with recursive n(i) as (select 1 union all select i + 1 from n where i < 200000)
    insert into t select i, printf('%x', i * 2654435761 % 65521), printf('%.*c', i % 300, 'x') from n;
    create index t_k on t(k); select sum(length(s)) from (select group_concat(upper(v) || k) s from t group by k)\`)`,
  'sql.js, many calls in one transaction': `db.run('create table t(a, b); begin');
    for (let i = 0; i < 20000; i++) db.run('insert into t values (?, ?)', [i, 'row ' + i])`,
  'sql.js, many calls, each committed': `db.run('create table t(a, b)');
    for (let i = 0; i < 20000; i++) db.run('insert into t values (?, ?)', [i, 'row ' + i])`,
};
const timing = (work) =>
  `const start = performance.now(); const db = new (await initSqlJs()).Database(); ${work}; const took = performance.now() - start;`;

function onNode(work) {
  const program = join(scratch, 'work.mjs');
  writeFileSync(
    program,
    `import initSqlJs from ${JSON.stringify(`${SQL_JS}sql-wasm.js`)}; ${timing(work)} console.log(took);`,
  );
  return Number(timed([...nodeCommand(KMDB, 'run', '--'), ...nodeCommand(program)]).stdout);
}

async function inPage(work) {
  const page = `<script src="sql-wasm.js"></script><script type="module">
    await new Promise((resolve) => setTimeout(resolve, 3000)); ${timing(work)} fetch('took?' + took);</script>`;
  let took;
  const server = createServer(({ url }, response) => {
    if (url.startsWith('/took')) [took] = [Number(url.split('?')[1]), child.kill('SIGINT')];
    response.setHeader(
      'content-type',
      url.endsWith('.wasm') ? 'application/wasm' : url === '/' ? 'text/html' : 'text/javascript',
    );
    response.end(url.startsWith('/sql-wasm') ? readFileSync(SQL_JS + url) : page);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const args = [KMDB, 'run', '--strict', '--for', '200s', '--browser', `127.0.0.1:${server.address().port}`];
  const child = spawn(process.execPath, args, { cwd: scratch, stdio: 'ignore' });
  const [status] = await once(child, 'close');
  server.close().closeAllConnections();
  if (status !== 0 || took === undefined) throw new Error(`kmdb ${args.slice(1).join(' ')} failed`);
  return took;
}

const rows = [];
for (const [name, work] of Object.entries(WORKLOADS)) {
  const rounds = [];
  for (let i = 0; i < ROUNDS; i++) rounds.push({ node: onNode(work), page: await inPage(work) });
  const ratios = rounds.map(({ node, page }) => page / node);
  const [node, page] = ['node', 'page'].map((key) => median(rounds.map((round) => round[key])));
  rows.push([
    name,
    `${(node / 1000).toFixed(1)} s`,
    times(page / node),
    `${times(Math.min(...ratios))} to ${times(Math.max(...ratios))}`,
  ]);
}
printTable('In a page, against Node, both under kmdb', ['workload', 'Node', 'page', 'range'], rows);
