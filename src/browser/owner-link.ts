// A page's way to the owner of its run, which keeps its dumps and explains them.
import type { HeapImage } from '../layout/image.js';
import type { RunEvent } from '../runtime/ledger/events.js';
import type { PageMessage } from '../runtime/ledger/page-messages.js';
import type { Owner } from '../runtime/ledger/run.js';
import type { DumpPlace } from '../runtime/outcome.js';
import { base64Of, dumpPieces } from './dump-bytes.js';

const { stringify } = JSON;

export class OwnerLink implements Owner {
  requests = 0;
  private dumps = 0;

  /** With `wantsEveryHeap`, each is sent at its end. Only the owner can tell the user's frames, and so what has leaked. */
  constructor(
    private readonly deliver: (text: string) => void,
    private readonly wantsEveryHeap: boolean,
  ) {}

  send(message: PageMessage): void {
    this.deliver(stringify(message));
  }

  tell(event: RunEvent): boolean {
    this.send({ type: 'event', event });
    return true;
  }

  claimDumpFile(): string | undefined {
    return this.wantsEveryHeap ? 'wanted' : undefined;
  }

  snapshotRequests(): number {
    return this.requests;
  }

  saveDump(image: HeapImage, { suffix }: DumpPlace): string {
    const dump = String(++this.dumps);
    for (const piece of dumpPieces(image)) this.send({ type: 'piece', dump, data: base64Of(piece) });
    if (suffix !== undefined) this.send({ type: 'snapshot', dump });
    return dump;
  }
}
