// The line format that suppressions and baselines share.

/** The lines that say something, without their comments. */
export function entriesOf(text: string, name: string): { text: string; place: string }[] {
  return text.split('\n').flatMap((line, i) => {
    const entry = line.replace(/(?:^|\s)#.*/s, '').trim();
    return entry === '' ? [] : { text: entry, place: `${name}:${i + 1}` };
  });
}
