import { statSync, writeFileSync } from 'node:fs';
import { takeCensus } from '../../analysis/census.js';
import { diagnose } from '../../analysis/diagnose.js';
import { type Diff, diffSnapshots, snapshotAt } from '../../analysis/diff.js';
import { type Finding, type Frame, worstFirst } from '../../analysis/finding.js';
import { occupancyOf } from '../../analysis/occupancy.js';
import { plural } from '../../analysis/wording.js';
import { ownerOfDump } from '../../dump/read.js';
import { causeOf } from '../../files/system-errors.js';
import { InputError } from '../../layout/errors.js';
import { diffText } from '../../report/diff-text.js';
import type { PageData } from '../../report/html/data.js';
import { htmlDocument } from '../../report/html/document.js';
import { heapProfile, type WeighedStack } from '../../report/pprof.js';
import { printable } from '../../report/printable.js';
import { sourceQuoter } from '../../report/source.js';
import { findingLines, locationOf } from '../../report/text.js';
import type { Target } from '../../target/target.js';
import { say } from '../streams.js';
import { seriesAt } from './series.js';

const MAX_FINDINGS = 100;
const MAX_CELLS = 400;

function weighedStacks(target: Target, diff: Diff | undefined): WeighedStack[] {
  return (diff?.stacks ?? takeCensus(target).stacks).map(({ frames, cache, live, fresh }) => ({
    frames: frames.length > 0 ? frames : [{ function: cache }],
    ...(diff ? fresh : live),
  }));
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
          place: printable(frame.file ? locationOf(frame) : (frame.module ?? '')),
          library: frame.library === true,
        }) - 1,
      );
    return numbers.get(key) ?? 0;
  };
  return { stacks: stacks.map((stack) => [stack.bytes, stack.count, ...stack.frames.map(numberOf).reverse()]), frames };
}

function pageData(target: Target, diff: Diff | undefined): PageData {
  const { program, time, holds } = target.info;
  const findings: Finding[] = [...(holds ? [] : diagnose(target)), ...(diff?.findings ?? [])].sort(worstFirst);
  const quote = sourceQuoter();
  const summary = [
    `taken ${printable(time)}${holds ? '; it has no contents, so it was not checked for corruption' : ''}`,
    ...(diff ? diffText(diff, { limit: 0 }).split('\n\n').slice(-1)[0].split('\n') : []),
    ...(findings.length > MAX_FINDINGS
      ? [`the worst ${MAX_FINDINGS} of ${plural(findings.length, 'finding')} are listed`]
      : []),
  ];
  return {
    title: `kmdb: ${printable(program)}`,
    summary,
    findings: findings.slice(0, MAX_FINDINGS).map((finding) => ({
      kind: finding.kind,
      message: printable(finding.message),
      detail: findingLines(finding, { quote }).slice(2).join('\n'),
    })),
    growth: diff !== undefined,
    ...numbered(weighedStacks(target, diff)),
    timeline:
      diff?.dumps.map((name, i) => ({
        name,
        time: diff.times[i],
        liveBytes: diff.footprint.liveBytes[i],
        heapBytes: diff.footprint.heapBytes[i],
      })) ?? [],
    caches: target
      .caches()
      .filter((cache) => cache.slabCount > 0 && !cache.recorded)
      .sort((a, b) => b.slabCount * b.fields.slabsize - a.slabCount * a.fields.slabsize)
      .map((cache) => ({ name: printable(cache.name), ...occupancyOf(target, cache, MAX_CELLS) })),
  };
}

export function writeReport(paths: string[], output: string, format: 'html' | 'pprof'): void {
  if (statSync(output, { throwIfNoEntry: false })?.isFile() && ownerOfDump(output) !== undefined)
    throw new InputError(`will not write a report over ${output}, which is a dump`);
  const series = seriesAt(paths);
  const diff = series.length > 1 ? diffSnapshots(series.map(snapshotAt)) : undefined;
  const content = snapshotAt(diff?.dumps.at(-1) ?? series[0]).use((target) =>
    format === 'html' ? htmlDocument(pageData(target, diff)) : heapProfile(weighedStacks(target, diff)),
  );
  try {
    writeFileSync(output, content);
  } catch (error) {
    throw new InputError(`cannot write ${output}: ${causeOf(error)}`);
  }
  say(`wrote ${output}`);
}
