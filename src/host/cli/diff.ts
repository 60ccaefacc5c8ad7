import { diffSnapshots, snapshotAt } from '../../analysis/diff.js';
import { parseSize } from '../../kmem/parse-settings.js';
import { InputError } from '../../layout/errors.js';
import { diffText } from '../../report/diff-text.js';
import { sift, type TriageFiles } from '../triage-files.js';
import { Exit } from './exit-status.js';
import { type Format, printResults } from './results.js';
import { seriesAt } from './series.js';

export interface Budgets {
  bytes?: string;
  count?: number;
}

const FINDINGS_SHOWN = 20;

/** Prints what grew. With a budget, only going over it fails. Returns the exit status. */
export function diffDumps(paths: string[], format: Format, budgets: Budgets, files: TriageFiles): number {
  const limits = { bytes: budgets.bytes === undefined ? undefined : parseSize(budgets.bytes), count: budgets.count };
  if (Number.isNaN(limits.bytes))
    throw new InputError(`--max-bytes takes a size such as 4096 or 64k, not '${budgets.bytes}'`);
  const series = seriesAt(paths);
  if (series.length < 2) throw new InputError('diff needs two snapshots or more: kmdb diff BEFORE AFTER');
  const diff = diffSnapshots(series.map(snapshotAt));
  const { findings, remarks } = sift(
    diff.findings.map((finding) => ({ ...finding, dumps: diff.dumps.slice(-1) })),
    files,
  );

  const overruns = (['bytes', 'count'] as const).flatMap((field) => {
    const total = findings.reduce((sum, finding) => sum + (finding[field] ?? 0), 0);
    return total > (limits[field] ?? Infinity) ? `over budget: ${total} against --max-${field} ${limits[field]}` : [];
  });
  const { settled, footprint, dumps, notes } = diff;
  const results = { findings, settled, footprint, dumps, notes, errors: [], remarks: [...remarks, ...overruns] };
  printResults(results, format, (options) =>
    diffText({ ...diff, findings }, { ...options, limit: FINDINGS_SHOWN }, diff.findings.length - findings.length),
  );
  return ((limits.bytes ?? limits.count) === undefined ? findings : overruns).length > 0 ? Exit.Findings : Exit.Clean;
}
