import { printable } from '../printable.js';
import { nearPath } from '../source.js';
import { findingLines } from '../text.js';
import { blamed, type Results } from './results.js';

const commandData = (text: string): string => text.replace(/[%\r\n]/g, encodeURIComponent);
const commandProperty = (text: string): string => commandData(printable(text)).replace(/[:,]/g, encodeURIComponent);

/** GitHub Actions workflow commands. */
export function github({ findings, errors, quote }: Results): string {
  const annotations = findings.map((finding) => {
    const { file, line } = blamed(finding) ?? {};
    const place = file === undefined ? '' : `file=${commandProperty(nearPath(file))},line=${line},`;
    return `::error ${place}title=${commandProperty(`kmdb: ${finding.kind}`)}::${commandData(findingLines(finding, { quote }).join('\n'))}`;
  });
  return [...annotations, ...errors.map((error) => `::error title=kmdb::${commandData(printable(error))}`)].join('\n');
}
