/** All that the page is drawn from. */
export interface PageData {
  title: string;
  summary: string[];
  findings: { kind: string; message: string; detail: string }[];
  /** Whether the stacks weigh growth, or else all that is live. */
  growth: boolean;
  frames: { name: string; place: string; library: boolean }[];
  /** Bytes, buffers, and then frames by their numbers, outermost first. */
  stacks: number[][];
  /** `heap` is empty where there is only one. */
  timeline: { heap: string; name: string; time: string; liveBytes: number; heapBytes: number }[];
  caches: { name: string; slabs: number; slabsPerCell: number; cells: number[]; used: number; buffers: number }[];
}
