import type { Drift } from '../../layout/image.js';
import type { Target } from '../../view/target.js';
import { type Finding, finish, publicFrames } from '../finding.js';
import { callerName } from '../wording.js';

export function explainDrift(target: Target, { stack, calls, bytes }: Drift): Finding {
  const frames = target.stacks.frames(stack);
  const size = Math.round(bytes / calls);
  const each = `${size * calls === bytes ? '' : 'about '}${size} bytes`;
  const message = `stack drift: each of ${calls} calls from ${callerName(frames)} left the module's stack pointer ${each} lower`;
  const notes = [`${bytes} bytes of its stack are lost; when none are left, it will overwrite its own data or trap`];
  return finish(
    { kind: 'stack-drift', message, size, count: calls, bytes, stacks: { at: publicFrames(frames) }, notes },
    true,
  );
}
