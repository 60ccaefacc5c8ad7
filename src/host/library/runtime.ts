import { basename } from 'node:path';
import type { Finding } from '../../analysis/finding.js';
import { saveDumpAs, saveDumpIn } from '../../dump/save.js';
import { Kmem } from '../../kmem/kmem.js';
import type { Backing } from '../../kmem/memory.js';
import type { Settings } from '../../kmem/options.js';
import { Km, Kmerr, Meta } from '../../layout/constants.js';
import { RECORDS } from '../../layout/records.js';
import { announce } from '../announce.js';
import type { ExitCheck } from '../exit-checks.js';
import { HeapError } from '../heap-error.js';
import { LiveHeap } from '../live-heap.js';
import { defaultDumpDirectory, THREAD } from '../settings.js';

const { Root } = RECORDS;

/** What a library heap and its caches share, and users never see: the allocator, and what happens on a fault. */
export class Runtime implements ExitCheck {
  readonly kmem: Kmem;
  private readonly live: LiveHeap;
  private readonly audited: boolean;
  /** The fingerprints of the findings that the program has been given. */
  private readonly reported = new Set<string>();
  private faulted = false;
  private lastDump?: { path: string; serial: number };

  constructor(
    backing: Backing,
    settings: Settings,
    /** Where faults are dumped; undefined for nowhere. */
    private readonly directory: string | undefined,
  ) {
    this.kmem = new Kmem({ backing, settings, thread: THREAD, onFault: () => this.throwFault() });
    this.live = new LiveHeap(this.kmem.core, basename(process.argv[1] ?? 'node'));
    this.audited = this.kmem.core.audited;
  }

  /** The stack of whoever called this method of the public API. */
  stack(method: (...args: never[]) => unknown): number {
    return this.audited ? this.auditedStack(method) : 0;
  }

  /** Ends an allocation that found no memory. */
  exhausted(size: number, flags: number, stack: number): 0 {
    return flags & Km.NoSleep ? 0 : this.kmem.core.faults.raise(Kmerr.NoMemory, 0, stack, size);
  }

  verify(): Finding[] {
    const { findings } = this.live.examine({ reason: 'request' }, {});
    for (const { fingerprint } of findings) this.reported.add(fingerprint);
    return findings;
  }

  writeDump(path: string | undefined): string {
    const image = this.live.image({ reason: 'request' });
    const written =
      path === undefined ? saveDumpIn(this.directory ?? defaultDumpDirectory(), image) : saveDumpAs(path, image);
    this.lastDump = { path: written, serial: this.serial };
    return written;
  }

  check(): void {
    // A program whose last act on the heap was to dump it has its evidence, and keeps its exit status.
    const dump = this.lastDump?.serial === this.serial ? this.lastDump.path : undefined;
    const place = dump === undefined ? { directory: this.directory } : {};
    const outcome = this.live.examine({ reason: 'exit' }, place, ({ fingerprint }) => !this.reported.has(fingerprint));
    for (const { fingerprint } of outcome.findings) this.reported.add(fingerprint);
    announce({ dump, ...outcome });
    if (outcome.findings.length > 0 && dump === undefined) process.exitCode ||= 1;
  }

  private get serial(): number {
    return this.kmem.core.meta.float(Meta.Root + Root.serial);
  }

  private auditedStack(method: (...args: never[]) => unknown): number {
    this.kmem.core.auditor.expireClock();
    return this.live.stacks.below(method);
  }

  private throwFault(): never {
    // Only the first fault is dumped: a program that catches them could fill the disk.
    const outcome = this.live.reportFault(this.faulted ? {} : { directory: this.directory });
    this.faulted = true;
    this.reported.add(outcome.findings[0].fingerprint);
    throw new HeapError(outcome);
  }
}
