// Runs in the report's page.
import type { PageData } from './data.js';

interface FlameNode {
  name: string;
  place: string;
  library: boolean;
  value: number;
  children: FlameNode[];
}

type Drawn = { data: FlameNode };
type Setting = 'width' | 'cellHeight' | 'minFrameSize' | 'transitionDuration' | 'inverted' | 'selfValue' | 'sort';
type Chart = Record<Setting, (value: number | boolean) => Chart> &
  Record<'label' | 'setColorMapper' | 'onHover', (callback: (node: Drawn) => unknown) => Chart>;
declare const flamegraph: () => Chart;
declare const d3: { select(element: Element): { datum(root: FlameNode): { call(chart: Chart): void } } };

const [FINDINGS_OPEN, SITES_SHOWN] = [1, 15];
/** Frames narrower than this share of the whole are drawn as one. The filter brings them out. */
const NARROWEST = 1 / 2000;

const find = (selector: string): Element => document.querySelector(selector) as Element;
const data = JSON.parse(find('#data').textContent ?? '') as PageData;
const number = (value: number): string => value.toLocaleString('en');

function add(parent: Element, tag: string, text = '', attributes: Record<string, string | number> = {}): Element {
  const element = parent.appendChild(document.createElementNS(parent.namespaceURI, tag));
  element.textContent = text;
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  return element;
}

function grouped<Key>(
  stacks: number[][],
  keyOf: (stack: number[]) => Key,
): { key: Key; members: number[][]; bytes: number }[] {
  const groups = new Map<Key, { key: Key; members: number[][]; bytes: number }>();
  for (const stack of stacks) {
    const key = keyOf(stack);
    const group = groups.get(key) ?? { key, members: [], bytes: 0 };
    group.members.push(stack);
    group.bytes += stack[0];
    groups.set(key, group);
  }
  return [...groups.values()].sort((a, b) => b.bytes - a.bytes);
}

function childrenOf(stacks: number[][], depth: number, least: number): FlameNode[] {
  const groups = grouped(
    stacks.filter((stack) => stack.length > depth),
    (stack) => stack[depth],
  );
  const wide = groups.filter(({ bytes }) => bytes >= least);
  const nodes = wide.map(({ key, members, bytes }) => ({
    ...data.frames[key],
    value: bytes,
    children: childrenOf(members, depth + 1, least),
  }));
  const value = groups.slice(wide.length).reduce((sum, { bytes }) => sum + bytes, 0);
  return value === 0
    ? nodes
    : [
        ...nodes,
        { name: `${number(groups.length - wide.length)} smaller`, place: '', library: true, value, children: [] },
      ];
}

function drawFlame(stacks: number[][]): void {
  const value = stacks.reduce((sum, [bytes]) => sum + bytes, 0);
  const label = ({ data: node }: Drawn): string =>
    `${node.name}  ${node.place}  ${number(node.value)} bytes (${((100 * node.value) / value).toFixed(1)}%)`;
  const hue = (name: string): number => 15 + ([...name].reduce((sum, letter) => sum + letter.charCodeAt(0), 0) % 30);
  const holder = find('#flame');
  holder.replaceChildren();
  if (value === 0) return;
  const chart = flamegraph()
    .width(holder.clientWidth)
    .cellHeight(18)
    .minFrameSize(1)
    .transitionDuration(0)
    .inverted(true)
    .selfValue(false)
    .label(label);
  chart
    .setColorMapper(({ data: node }) => (node.library ? '#ccd6e4' : `hsl(${hue(node.name)} 90% 68%)`))
    .onHover((node) => (find('#hover').textContent = label(node)));
  d3.select(holder)
    .datum({
      name: `${number(value)} bytes`,
      place: '',
      library: true,
      value,
      children: childrenOf(stacks, 2, value * NARROWEST),
    })
    .call(chart);
}

function listSites(stacks: number[][]): void {
  const sites = grouped(
    stacks,
    (stack) => stack.findLast((frame, i) => i >= 2 && !data.frames[frame].library) ?? stack[stack.length - 1],
  );
  const body = find('#sites tbody');
  body.replaceChildren();
  for (const { key, members, bytes } of sites.slice(0, SITES_SHOWN)) {
    const row = add(body, 'tr');
    for (const text of [
      number(bytes),
      number(members.reduce((sum, [, count]) => sum + count, 0)),
      data.frames[key].name,
      data.frames[key].place,
    ])
      add(row, 'td', text);
  }
  find('#more').textContent =
    sites.length > SITES_SHOWN ? `and ${number(sites.length - SITES_SHOWN)} more call sites` : '';
}

function showStacks(filter: string): void {
  const wanted = data.frames.map(({ name, place }) => `${name} ${place}`.toLowerCase().includes(filter.toLowerCase()));
  const stacks = data.stacks.filter((stack) => stack.some((frame, i) => i >= 2 && wanted[frame]));
  drawFlame(stacks);
  listSites(stacks);
}

function drawTimeline(heap: string): void {
  const timeline = data.timeline.filter((point) => point.heap === heap);
  find('#time').append((find('#time template') as HTMLTemplateElement).content.cloneNode(true));
  find('#time p:last-of-type').textContent = heap;
  const svg = find('#time svg:last-of-type');
  const top = Math.max(1, ...timeline.flatMap(({ heapBytes, liveBytes }) => [heapBytes, liveBytes]));
  const x = (i: number): number => 40 + (i * 740) / (timeline.length - 1);
  const y = (bytes: number): number => 195 - (180 * bytes) / top;
  add(svg, 'line', '', { x1: x(0), x2: x(timeline.length - 1), y1: y(0), y2: y(0), stroke: '#d8dde5' });
  for (const [field, name, color, shift] of [
    ['heapBytes', 'footprint', '#2c5aa0', -2],
    ['liveBytes', 'live data', '#c0650b', 10],
  ] as const) {
    const group = add(svg, 'g', '', { color });
    add(group, 'polyline', '', { points: timeline.map((point, i) => `${x(i)},${y(point[field])}`).join(' ') });
    timeline.forEach((point, i) =>
      add(
        add(group, 'circle', '', { cx: x(i), cy: y(point[field]), r: 4, fill: color }),
        'title',
        `${point.name}: ${number(point[field])} bytes`,
      ),
    );
    const last = timeline[timeline.length - 1][field];
    add(group, 'text', `${name}: ${number(last)} bytes`, { x: 792, y: y(last) + shift });
  }
  const every = Math.ceil(timeline.length / 8);
  timeline.forEach(
    ({ time }, i) =>
      i % every === 0 && add(svg, 'text', time.slice(11, 21), { x: x(i), y: 215, 'text-anchor': 'middle' }),
  );
}

document.title = find('h1').textContent = data.title;
for (const line of data.summary) add(find('#summary'), 'li', line);
if (data.findings.length === 0) add(find('#findings'), 'p', 'None.');
data.findings.forEach(({ kind, message, detail }, i) => {
  const box = add(find('#findings'), 'details', '', { class: kind, ...(i < FINDINGS_OPEN && { open: '' }) });
  add(box, 'summary', message);
  add(box, 'pre', detail);
});
find('#flame-title').textContent = data.growth ? 'Growth by stack' : 'Live bytes by stack';
find('#filter').addEventListener('input', ({ target }) => showStacks((target as HTMLInputElement).value));
showStacks('');
if (data.timeline.length === 0) find('#time').remove();
new Set(data.timeline.map(({ heap }) => heap)).forEach((heap) => drawTimeline(heap));
for (const { name, slabs, slabsPerCell, cells, used, buffers } of data.caches) {
  add(
    find('#slabs'),
    'p',
    `${name}: ${number(used)} of ${number(buffers)} buffers in use; slabs: ${number(slabs)}${slabsPerCell > 1 ? `, ${slabsPerCell} to a cell` : ''}`,
  );
  const strip = add(find('#slabs'), 'div', '', { class: 'cells' });
  for (const share of cells)
    add(strip, 'i', '', {
      title: `${Math.round(share * 100)}% in use`,
      style: `background: rgb(44 90 160 / ${share})`,
    });
}
