// Some packages leave main with an abort(), and catch it. That is their way to exit, and no crash.
import { textOf } from '../../layout/bytes.js';
import type { FrameSymbol } from '../../layout/image.js';
import { isCaughtAt } from '../../symbols/try-blocks.js';
import { platform } from '../platform.js';

/** Emscripten's words for it over the years. A failed assertion or allocation gives its reason. */
const BARE_ABORT = /^(?:Aborted\((?:native code called abort\(\))?\)|abort\((?:undefined)?\))(?:[. ]|$)/;

export function isAbortThatPackageCatches(error: Error, frames: readonly FrameSymbol[]): boolean {
  const inAbort = frames.slice(0, 4).some((frame) => /^_*abort(?:_js)?$/.test(frame.function));
  if (!BARE_ABORT.test(error.message) && !(inAbort && error.message === 'unreachable')) return false;
  const scripts = frames.filter(({ file, line, module }) => file && line && !module);
  const users = scripts.findIndex(({ library }) => !library);
  // With no line of the user's on the stack, it is the package's to deal with.
  if (users < 0) return scripts.length > 0;
  // The glue catches C++'s exceptions and longjmp too, and throws all else on.
  const catchers = scripts
    .slice(0, users)
    .filter((frame) => !/^invoke_|^callMain$|^callUserCallback$/.test(frame.function));
  return catchers.some(({ file = '', line = 0, column = 1 }) =>
    isCaughtAt(textOf(platform().files.sources.read(file)), line, column),
  );
}

const doubted = new WeakMap<object, () => void>();
let listening = false;

/** For an error that was taken for caught: calls back if it ends the thread after all. */
export function ifUncaught(error: object, report: () => void): void {
  doubted.set(error, report);
  if (!listening) platform().exit.onUncaught((each) => doubted.get(each as object)?.());
  listening = true;
}
