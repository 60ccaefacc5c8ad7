import { getSystemErrorMap } from 'node:util';
import { messageOf } from '../../layout/errors.js';

export function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}

/** "no such file or directory", without the code and the call that Node puts around it. */
export function causeOf(error: unknown): string {
  return getSystemErrorMap().get((error as NodeJS.ErrnoException).errno ?? 0)?.[1] ?? messageOf(error);
}
