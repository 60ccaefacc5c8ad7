import { diagnose } from '../../analysis/diagnose.js';
import { type Finding, worstFirst } from '../../analysis/finding.js';
import { dumpsAt } from '../../dump/find.js';
import { DumpFile } from '../../dump/read.js';
import { InputError } from '../../layout/errors.js';
import { printable, toJson } from '../../report/printable.js';
import { findingsText } from '../../report/text.js';
import { Target } from '../../target/target.js';
import { paintFor } from '../announce.js';
import { defaultDumpDirectory } from '../settings.js';
import { say, STDOUT, writeNow } from '../streams.js';
import { Exit } from './exit-status.js';

function findingsOf(path: string): Finding[] {
  const file = new DumpFile(path);
  try {
    if (file.truncation) throw new InputError(file.truncation);
    return diagnose(new Target(file));
  } finally {
    file.close();
  }
}

/** Prints what is wrong in these dumps and folders. Returns the exit status. */
export function diagnoseDumps(paths: string[], json: boolean): number {
  const results: { dump: string; findings: Finding[] }[] = [];
  const errors: string[] = [];
  const tolerating = (work: () => void): void => {
    try {
      work();
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      errors.push(error.message);
      say(error.message);
    }
  };
  for (const path of paths.length > 0 ? paths : [defaultDumpDirectory()]) {
    tolerating(() => {
      const dumps = dumpsAt(path);
      if (dumps.length === 0) throw new InputError(`no dumps in ${path}`);
      for (const dump of dumps) tolerating(() => results.push({ dump, findings: findingsOf(dump) }));
    });
  }

  const findings = results
    .flatMap(({ dump, findings }) => findings.map((finding) => ({ ...finding, dumps: [dump] })))
    .sort(worstFirst);
  const paint = paintFor(STDOUT);
  const texts = results.map(
    ({ dump, findings }) => findingsText(findings, { dump, paint }) || `no findings in ${printable(dump)}`,
  );
  const output = json ? toJson({ findings, dumps: results.map(({ dump }) => dump), errors }) : texts.join('\n\n');
  if (output) writeNow(STDOUT, `${output}\n`);
  return findings.length > 0 ? Exit.Findings : errors.length > 0 ? Exit.BadInput : Exit.Clean;
}
