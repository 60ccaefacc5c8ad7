import { statSync } from 'node:fs';
import { groupBy } from '../../analysis/group-by.js';
import { plural } from '../../analysis/wording.js';
import { dumpsAt } from '../../dump/find.js';
import { withWholeDump } from '../../dump/whole.js';
import { InputError } from '../../layout/errors.js';
import { say } from '../streams.js';

/** The dumps to compare. A folder may hold those of many heaps, and stands for the newest heap that has a series. */
export function seriesAt(paths: string[]): string[] {
  const dumps = paths.flatMap(dumpsAt);
  if (dumps.length === 0) throw new InputError(`no dumps in ${paths.join(', ')}`);
  if (paths.length > 1 || !statSync(paths[0]).isDirectory()) return dumps;
  const heads = dumps
    .map((path) => withWholeDump(path, ({ info }) => ({ path, info })))
    .sort((a, b) => a.info.time.localeCompare(b.info.time));
  const heaps = groupBy(heads, ({ info }) => info.heapId);
  const newest = heads.map(({ info }) => heaps.get(info.heapId) ?? []).findLast((series) => series.length > 1) ?? heads;
  if (newest.length < heads.length)
    say(
      `using the ${plural(newest.length, 'snapshot')} of ${newest[0].info.program}, pid ${newest[0].info.pid}; name the files to compare others`,
    );
  return newest.map(({ path }) => path);
}
