import { sha256Of } from '../../layout/bytes.js';
import type { PageData } from './data.js';

const BODY = `<header><h1></h1><ul id="summary"></ul></header>
<section><h2>Findings</h2><div id="findings"></div></section>
<section><h2 id="flame-title"></h2>
<input id="filter" type="search" placeholder="Keep the stacks with this function or file" aria-label="Filter">
<div id="flame"></div><p id="hover" class="muted"></p>
<table id="sites"><thead><tr><th>Bytes<th>Buffers<th>Allocated in<th>Where<tbody></table><p id="more" class="muted"></p></section>
<section id="time"><h2>Growth over time</h2><template><p></p><svg viewBox="0 0 1000 220" role="img" aria-label="Live data and footprint at each snapshot"></svg></template></section>
<section><h2>Slab occupancy</h2><p class="muted">Slabs in address order. The fuller a slab, the darker its cell.</p><div id="slabs"></div></section>`;

/** One page that loads nothing. Text from the program is in it only as JSON, which the script sets as text. `beside` reads a file of this folder. */
export function htmlDocument(data: PageData, beside: (name: string) => string): string {
  const [libraries, page] = [beside('libraries.js'), beside('page.js')];
  const hashes = [libraries, page].map((script) => `'sha256-${btoa(String.fromCharCode(...sha256Of(script)))}'`);
  return `<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; script-src ${hashes.join(' ')}">
<title>kmdb report</title><style>${beside('page.css')}</style></head>
<body>${BODY}
<script id="data" type="application/json">${JSON.stringify(data).replaceAll('<', '\\u003c')}</script>
<script>${libraries}</script><script type="module">${page}</script></body></html>
`;
}
