// Node and the test runners quote the source at the top of an error's stack. That should be the user's line, not kmdb's.
import type { Finding } from '../analysis/finding.js';

export function pointingAt<T extends Error>(error: T, { stacks, written }: Finding): T {
  // A bad write is noticed long after, by code that is innocent of it.
  const order = written ? [stacks.free, stacks.alloc, stacks.at] : [stacks.at, stacks.alloc];
  const scripts = order.map((stack = []) => stack.filter(({ file, line, module }) => file && line && !module));
  const own = scripts.map((stack) => stack.filter(({ library }) => !library));
  const frames = ([...own, ...scripts].find((stack) => stack.length > 0) ?? []).map(
    ({ function: name, file, line, column = 1 }) => ({
      method: name === '<anonymous>' ? '' : name,
      file,
      line,
      column,
    }),
  );
  const lines = frames.map(({ method, file, line, column }) =>
    method ? `${method} (${file}:${line}:${column})` : `${file}:${line}:${column}`,
  );
  error.stack = [`${error.name}: ${error.message}`, ...lines].join('\n    at ');
  // With these, Vitest does not put the lines through their source maps a second time.
  return Object.defineProperty(error, 'stacks', { value: frames, writable: true, configurable: true });
}
