/** Why a process that this signal ended could not verify its heaps. */
export function deathBy(signal: string): string {
  if (signal === 'SIGABRT') return 'its process aborted, as V8 does when it runs out of memory';
  return `its process was killed by ${signal}`;
}
