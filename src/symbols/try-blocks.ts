import { tokensOf } from './script-tokens.js';

const MAX_LENGTH = 16 << 20;

/** Whether this place in a script lies in a `try` that has a `catch`, and not in a function within that. */
export function isCaughtAt(source: string, line: number, column: number): boolean {
  if (source.length > MAX_LENGTH) return false;
  const offset = source.split('\n', line - 1).reduce((sum, text) => sum + text.length + 1, column - 1);
  const tokens = tokensOf(source);
  /** With the word that heads each: `if`, say, or the name of a function. */
  const [braces, parentheses] = [[] as { at: number; head: string }[], [] as string[]];
  let head = '';
  for (const [at, { text, type, end }] of tokens.entries()) {
    const before = tokens[at - 1]?.text ?? '';
    if (type !== 'mark') continue;
    if (text === '(') parentheses.push(before);
    if (text === ')') head = parentheses.pop() ?? '';
    if (text === '{')
      braces.push({ at, head: before === ')' ? head : before === '=>' || before === 'try' ? before : 'if' });
    const block = text === '}' ? braces.pop() : undefined;
    if (!block || end <= offset || tokens[block.at].end > offset) continue;
    if (block.head === 'try' && tokens[at + 1]?.text === 'catch') return true;
    if (!/^(?:try|if|for|await|while|switch|catch|with)$/.test(block.head)) return false;
  }
  return false;
}
