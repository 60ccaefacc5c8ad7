import spawn from 'cross-spawn';
import { once } from 'node:events';
import { constants } from 'node:os';
import { isatty } from 'node:tty';
import { causeOf } from '../../files/system-errors.js';
import { InputError } from '../../layout/errors.js';

const FORWARDED: NodeJS.Signals[] = ['SIGINT', 'SIGQUIT', 'SIGTERM', 'SIGHUP'];
/** A terminal sends these to the command itself. */
const FROM_KEYBOARD: NodeJS.Signals[] = ['SIGINT', 'SIGQUIT'];
const SIGNAL_STATUS_BASE = 128;

/** Runs a command on this process's streams, passing signals on, and says how it ended. */
export async function spawnCommand(
  [command, ...args]: string[],
  env: NodeJS.ProcessEnv,
): Promise<{ status: number; signal?: NodeJS.Signals }> {
  const child = spawn(command, args, { stdio: 'inherit', env: { ...process.env, ...env } });
  const forward = (signal: NodeJS.Signals): void => {
    if (!(FROM_KEYBOARD.includes(signal) && isatty(0))) child.kill(signal);
  };
  for (const signal of FORWARDED) process.on(signal, forward);
  try {
    const [status, signal] = (await once(child, 'exit')) as [number | null, NodeJS.Signals | null];
    return signal ? { status: SIGNAL_STATUS_BASE + constants.signals[signal], signal } : { status: status ?? 0 };
  } catch (error) {
    throw new InputError(`cannot run ${command}: ${causeOf(error)}`);
  } finally {
    for (const signal of FORWARDED) process.off(signal, forward);
  }
}
