// The public flags, with the values that illumos gives them.
import { Km, Kmc, Reply, SegType, Vm, Vmc } from '../layout/constants.js';

/** Reap, grow, and wait for other threads; throw where that could never succeed. */
export const KM_SLEEP: number = Km.Sleep;
/** Reap, and then give 0. */
export const KM_NOSLEEP: number = Km.NoSleep;
/** With KM_NOSLEEP: do not reap. */
export const KM_NORMALPRI: number = Km.NormalPri;
/** Give 0 at once. */
export const KM_NOSLEEP_LAZY: number = Km.NoSleep | Km.NormalPri;
/** Throw, whatever the other flags say. */
export const KM_PANIC: number = Km.Panic;
/** May use the reserve. */
export const KM_PUSHPAGE: number = Km.PushPage;

/** May fail. In libumem this is 0, which here is KM_SLEEP. */
export const UMEM_DEFAULT: number = Km.NoSleep;
/** Ask the heap's nofail callback. */
export const UMEM_NOFAIL: number = Km.NoFail;
export const UMEM_CALLBACK_RETRY = 0;
export const UMEM_CALLBACK_EXIT = (status: number): number => 0x100 | (status & 0xff);

export const KMC_NOTOUCH: number = Kmc.NoTouch;
export const KMC_NODEBUG: number = Kmc.NoDebug;
export const KMC_NOMAGAZINE: number = Kmc.NoMagazine;
export const KMC_NOHASH: number = Kmc.NoHash;
export const KMC_QCACHE: number = Kmc.Qcache;
export const KMC_IDENTIFIER: number = Kmc.Identifier;
export const KMC_PREFILL: number = Kmc.Prefill;

export const UMC_NOTOUCH: number = Kmc.NoTouch;
export const UMC_NODEBUG: number = Kmc.NoDebug;
export const UMC_NOMAGAZINE: number = Kmc.NoMagazine;
export const UMC_NOHASH: number = Kmc.NoHash;

export type MoveReply = 0 | 1 | 2 | 3 | 4;
export const KMEM_CBRC_YES: MoveReply = Reply.Yes;
export const KMEM_CBRC_NO: MoveReply = Reply.No;
export const KMEM_CBRC_LATER: MoveReply = Reply.Later;
export const KMEM_CBRC_DONT_NEED: MoveReply = Reply.DontNeed;
export const KMEM_CBRC_DONT_KNOW: MoveReply = Reply.DontKnow;

export const VM_SLEEP: number = Km.Sleep;
export const VM_NOSLEEP: number = Km.NoSleep;
export const VM_PANIC: number = Km.Panic;
export const VM_PUSHPAGE: number = Km.PushPage;
export const VM_NORMALPRI: number = Km.NormalPri;
export const VM_BESTFIT: number = Vm.BestFit;
export const VM_FIRSTFIT: number = Vm.FirstFit;
export const VM_NEXTFIT: number = Vm.NextFit;
/** Give 0 without reaping. */
export const VM_ABORT: number = Vm.Abort;
export const VM_ENDALLOC: number = Vm.EndAlloc;
export const VMC_NO_QCACHE: number = Vmc.NoQcache;
export const VMC_IDENTIFIER: number = Vmc.Identifier;

export const VMEM_ALLOC: number = SegType.Alloc;
export const VMEM_FREE: number = SegType.Free;
export const VMEM_SPAN: number = SegType.Span;
