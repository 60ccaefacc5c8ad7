const BAR_WIDTH = 50;
export const DISTRIBUTION = '------------------ Distribution ------------------';

export interface Bin {
  low: number;
  high: number;
  count: number;
}

export function binLine({ low, high, count }: Bin, total: number, labelWidth = 11): string {
  const bar = '@'.repeat(Math.floor((BAR_WIDTH * count) / total)).padEnd(BAR_WIDTH);
  return `${(low === high ? `${low}` : `${low}-${high}`).padStart(labelWidth)} |${bar} ${count}`;
}
