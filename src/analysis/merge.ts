import { type Finding, worstFirst } from './finding.js';

export interface Located extends Finding {
  /** The dumps that have it. Its details are from the first. */
  dumps: string[];
}

/** The same bug in many dumps is one finding. Two in one dump stay two, even where one function has both. */
export function mergeByFingerprint(results: { dump: string; findings: Finding[] }[]): Located[] {
  const merged = new Map<string, Located>();
  for (const { dump, findings } of results) {
    const seen = new Map<string, number>();
    for (const finding of findings) {
      const ordinal = (seen.get(finding.fingerprint) ?? 0) + 1;
      seen.set(finding.fingerprint, ordinal);
      const key = `${finding.fingerprint} ${ordinal}`;
      if (!merged.has(key)) merged.set(key, { ...finding, dumps: [] });
      merged.get(key)?.dumps.push(dump);
    }
  }
  return [...merged.values()].sort(worstFirst);
}
