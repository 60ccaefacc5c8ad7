import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { diagnose } from '../analysis/diagnose.js';
import { type Finding, type Frame, worstFirst } from '../analysis/finding.js';
import { mergeByFingerprint } from '../analysis/known/merge.js';
import { takeCensus } from '../analysis/leaks/census.js';
import { type Diff, diffSnapshots, type Snapshot } from '../analysis/leaks/diff.js';
import { growthProfile } from '../analysis/leaks/explain-growth.js';
import { occupancyOf } from '../analysis/structure/occupancy.js';
import { ONLY_WATCHED, plural } from '../analysis/wording.js';
import { InputError } from '../layout/errors.js';
import { type HeapInfo, isWatched } from '../layout/image.js';
import { ownerOfDump, snapshotAt } from '../node/files/open-dump.js';
import { textOptions } from '../node/files/quote.js';
import { causeOf } from '../node/files/system-errors.js';
import { workingFolder } from '../node/files/workplace.js';
import { say } from '../node/streams.js';
import { diffText } from '../report/diff-text.js';
import type { PageData } from '../report/html/data.js';
import { htmlDocument } from '../report/html/document.js';
import { heapProfile, type WeighedStack } from '../report/pprof.js';
import { printable } from '../report/printable.js';
import { findingLines, locationOf } from '../report/text.js';
import { Exit } from '../runtime/ledger/exit-status.js';
import type { Target } from '../view/target.js';
import { type Series, seriesAt } from './series.js';

const MAX_FINDINGS = 100;
const MAX_CELLS = 400;

const pageFile = (name: string): string => readFileSync(new URL(`../report/html/${name}`, import.meta.url), 'utf8');

/** What the report has of one heap. */
interface Part {
  name: string;
  info: HeapInfo;
  diff?: Diff;
  stacks: WeighedStack[];
  last: Snapshot;
}

function partOf({ name, dumps }: Series): Part {
  const diff = dumps.length > 1 ? diffSnapshots(dumps.map(({ path }) => snapshotAt(path))) : undefined;
  const last = snapshotAt(diff?.dumps.at(-1) ?? dumps[0].path);
  return last.use((target) => {
    if (isWatched(target.info))
      return { name, info: target.info, diff, stacks: growthProfile(target, diff?.watchedSince), last };
    const stacks = (diff?.stacks ?? takeCensus(target).stacks).map(({ frames, cache, live, fresh }) => ({
      frames: frames.length > 0 ? frames : [{ function: cache }],
      ...(diff ? fresh : live),
    }));
    return { name, info: target.info, diff, stacks, last };
  });
}

/** Where there are several heaps, each is the outermost frame of its stacks. */
function weighedStacks(parts: Part[]): WeighedStack[] {
  if (parts.length === 1) return parts[0].stacks;
  const growth = parts.some(({ diff }) => diff);
  return parts.flatMap(({ name, diff, stacks }) => {
    const root = { function: growth && !diff ? `${name} (all that is live in its one dump)` : name, library: true };
    return stacks.map((stack) => ({ ...stack, frames: [...stack.frames, root] }));
  });
}

/** The faults of each heap, from the newest of its dumps that has contents. */
function faultsIn({ dumps }: Series): Finding[] {
  const whole = dumps.filter(({ info }) => !info.holds).toSorted((a, b) => a.info.time.localeCompare(b.info.time));
  const newest = new Map(whole.map(({ path, info }) => [info.heapId, path]));
  return mergeByFingerprint(
    [...newest.values()]
      .reverse()
      .map((dump) => ({ dump, findings: snapshotAt(dump).use((target) => diagnose(target)) })),
  );
}

function numbered(stacks: WeighedStack[]): Pick<PageData, 'frames' | 'stacks'> {
  const frames: PageData['frames'] = [];
  const numbers = new Map<string, number>();
  const numberOf = (frame: Frame): number => {
    // Without a source line, the calls in one function are one frame.
    const key = JSON.stringify([frame.function, frame.file, frame.line]);
    if (!numbers.has(key))
      numbers.set(
        key,
        frames.push({
          name: printable(frame.function),
          place: printable(frame.file ? locationOf(frame, workingFolder()) : (frame.module ?? '')),
          library: frame.library === true,
        }) - 1,
      );
    return numbers.get(key) ?? 0;
  };
  return { stacks: stacks.map((stack) => [stack.bytes, stack.count, ...stack.frames.map(numberOf).reverse()]), frames };
}

function summaryOf({ info, diff }: Part): string[] {
  const { time, holds } = info;
  return [
    `taken ${printable(time)}${holds ? '; it has no contents, so it was not checked for corruption' : ''}`,
    ...(isWatched(info) && !diff ? [ONLY_WATCHED] : []),
    ...(diff ? diffText(diff, { limit: 0 }).split('\n\n').slice(-1)[0].split('\n') : []),
  ];
}

function cachesOf(target: Target): PageData['caches'] {
  return target
    .caches()
    .filter((cache) => cache.slabCount > 0 && !cache.recorded)
    .sort((a, b) => b.slabCount * b.fields.slabsize - a.slabCount * a.fields.slabsize)
    .map((cache) => ({ name: printable(cache.name), ...occupancyOf(target, cache, MAX_CELLS) }));
}

function pageData(series: Series[], errors: string[]): PageData {
  const parts = series.map(partOf);
  const within = (name: string, text: string): string => (parts.length > 1 ? `${printable(name)}: ${text}` : text);
  const findings = parts
    .flatMap(({ name, diff }, i) =>
      // The comparison has the growth of the memory too.
      [...faultsIn(series[i]).filter(({ kind }) => !diff || kind !== 'growth'), ...(diff?.findings ?? [])].map(
        (finding) => ({ ...finding, heap: name }),
      ),
    )
    .sort(worstFirst);
  const options = textOptions();
  return {
    title: `kmdb: ${printable([...new Set(parts.map(({ info }) => info.program))].join(', '))}`,
    summary: [
      ...errors.map(printable),
      ...parts.flatMap((part) =>
        parts.length > 1
          ? within(
              part.name,
              summaryOf(part)
                .map((line) => line.trim())
                .join('; '),
            )
          : summaryOf(part),
      ),
      ...(findings.length > MAX_FINDINGS
        ? [`the worst ${MAX_FINDINGS} of ${plural(findings.length, 'finding')} are listed`]
        : []),
    ],
    findings: findings.slice(0, MAX_FINDINGS).map((finding) => ({
      kind: finding.kind,
      message: within(finding.heap, printable(finding.message)),
      detail: findingLines(finding, options).slice(2).join('\n'),
    })),
    growth: parts.some(({ diff }) => diff),
    ...numbered(weighedStacks(parts)),
    timeline: parts.flatMap(
      ({ name: heap, diff }) =>
        diff?.dumps.map((name, i) => ({
          heap: parts.length > 1 ? printable(heap) : '',
          name,
          time: diff.times[i],
          liveBytes: diff.footprint.liveBytes[i],
          heapBytes: diff.footprint.heapBytes[i],
        })) ?? [],
    ),
    caches: parts.flatMap(({ name, last }) =>
      last.use(cachesOf).map((cache) => ({ ...cache, name: within(name, cache.name) })),
    ),
  };
}

/** Returns the exit status. */
export function writeReport(paths: string[], output: string, format: 'html' | 'pprof'): number {
  if (statSync(output, { throwIfNoEntry: false })?.isFile() && ownerOfDump(output) !== undefined)
    throw new InputError(`will not write a report over ${output}, which is a dump`);
  const { series, errors } = seriesAt(paths);
  const content =
    format === 'html'
      ? htmlDocument(pageData(series, errors), pageFile)
      : gzipSync(heapProfile(weighedStacks(series.map(partOf))));
  try {
    writeFileSync(output, content);
  } catch (error) {
    throw new InputError(`cannot write ${output}: ${causeOf(error)}`);
  }
  errors.forEach(say);
  say(`wrote ${output}${series.length > 1 ? `, of ${series.length} heaps` : ''}`);
  return errors.length > 0 ? Exit.BadInput : Exit.Clean;
}
