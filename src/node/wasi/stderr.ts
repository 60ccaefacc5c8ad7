// node:wasi closes the process's own descriptors when the program closes its. But kmdb has yet to speak on stderr.

export type Call = (...args: number[]) => number;

const STDERR = 2;
const CLOSED = 0xffff_ffff;
const SUCCESS = 0;
const EBADF = 8;

/** The same calls, in which the program's stderr may be closed or renumbered while the real one stays as it is. */
export function keepingStderr(calls: Record<string, Call>): Record<string, Call> {
  /** From the program's numbers to node:wasi's, where they differ. */
  const aliases = new Map<number, number>();
  const real = (fd: number): number => aliases.get(fd) ?? fd;
  const close = (fd: number): number => {
    const errno = real(fd) === STDERR ? SUCCESS : calls.fd_close(real(fd));
    // The number is free again only if node:wasi may give it out.
    if (errno === SUCCESS && aliases.get(real(fd)) === CLOSED && real(fd) !== STDERR) aliases.delete(real(fd));
    if (errno === SUCCESS && (fd === STDERR || aliases.has(fd))) aliases.set(fd, CLOSED);
    return errno;
  };
  const renumber = (from: number, to: number): number => {
    const [source, target] = [real(from), real(to)];
    if (source === CLOSED || target === CLOSED) return EBADF;
    if (from === to || (source !== STDERR && target !== STDERR)) return calls.fd_renumber(source, target);
    // Whatever `to` was stays open, or node:wasi would give its number to the next file.
    aliases.set(to, source).set(from, CLOSED);
    return SUCCESS;
  };
  const translated = Object.entries(calls).map(([name, call]): [string, Call] => [
    name,
    /^(?:fd|sock)_/.test(name) ? (fd, ...rest) => call(real(fd), ...rest) : call,
  ]);
  return { ...Object.fromEntries(translated), fd_close: close, fd_renumber: renumber };
}
