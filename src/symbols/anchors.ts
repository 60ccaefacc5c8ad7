/*
 * Names a call in a script without its line number: by the functions that it lies in, and by how it is written. A
 * callback goes by the call that it was given to, as in test("opens"). The original source is read, since engines and
 * test runners disagree on the names of functions and on which column stands for a call.
 *
 * Baselines hold digests of these names. To change one, keep the old as a former fingerprint.
 */
import { digestOf } from '../layout/bytes.js';
import { lastAtOrBelow } from '../layout/search.js';
import { endsOperand, type Token, tokensOf } from './script-tokens.js';

const CONTROL = /^(?:if|for|while|switch|catch|with|await)$/;
const NO_CALLEE = /^(?:function|async|return|yield)$/;
/** What formatters add and take away. */
const LAYOUT = /^[(),;]$/;
const MAX_ARGUMENT_TOKENS = 32;
const MAX_CALLEE_TOKENS = 16;

/** An open bracket, or the top level. */
interface Level {
  /** The index of its token. */
  start: number;
  /** The digest of the functions around it. */
  scope: string;
  /** The same within an arrow function that has begun in it. */
  arrow?: string;
  /** What the current expression is assigned to. */
  name?: string;
  /** For the arguments of a call: the callee, and the strings so far. */
  head?: string[];
}

const digest = (...parts: unknown[]): string => digestOf(parts, 12);
const isDot = (token: Token | undefined): boolean => token?.text === '.' || token?.text === '?.';
const isCallback = ({ text }: Token): boolean => text === '=>' || text === 'function';
/** What to call a function that has no name of its own. */
const nameIn = ({ name, head }: Level): string => name ?? head?.join() ?? '';

/** The dotted name that ends before this token. */
function calleeBefore(tokens: Token[], index: number): string {
  const words: string[] = [];
  for (let at = index - 1; tokens[at]?.type === 'word' && index - at < MAX_CALLEE_TOKENS; at -= 2) {
    words.unshift(tokens[at].text);
    if (!isDot(tokens[at - 1])) break;
  }
  return words.join('.');
}

/** The call whose arguments open here. Of one that takes a callback, only the strings before that count. */
function callAt(tokens: Token[], index: number): { words: string[]; callsBack: boolean } {
  const given: Token[] = [];
  const end = Math.min(tokens.length, index + 4 * MAX_ARGUMENT_TOKENS);
  for (let at = index + 1, depth = 1; at < end && given.length < MAX_ARGUMENT_TOKENS; at++) {
    const token = tokens[at];
    if (isCallback(token))
      return {
        words: [calleeBefore(tokens, index), ...given.flatMap(({ type, text }) => (type === 'literal' ? text : []))],
        callsBack: true,
      };
    if (token.text === '(') depth++;
    if (token.text === ')' && --depth === 0) break;
    if (!LAYOUT.test(token.text)) given.push(token);
  }
  return { words: [calleeBefore(tokens, index), ...given.map(({ text }) => text)], callsBack: false };
}

/** For each token, the digest of the functions and classes around it. Loops and conditions do not count. */
function scopesOf(tokens: Token[]): string[] {
  const levels: Level[] = [{ start: -1, scope: '' }];
  /** The function or class whose body the next brace opens. */
  let declared: string | undefined;
  return tokens.map((token, i) => {
    const level = levels[levels.length - 1];
    const [{ text, type }, previous] = [token, tokens[i - 1] as Token | undefined];
    // Semicolons may be left out.
    const beginsStatement = token.startsLine && type === 'word' && endsOperand(previous);
    if (text === ',' || text === ';' || beginsStatement) level.arrow = level.name = declared = undefined;
    const scope = level.arrow ?? level.scope;

    if (type === 'literal' && level.arrow === undefined) level.head?.push(text);
    else if ((text === '=' || text === ':') && previous && previous.type !== 'mark') level.name ??= previous.text;
    else if (text === '=>') [level.arrow, declared] = [digest(scope, nameIn(level)), undefined];
    else if (previous?.text === 'class' && type === 'word') declared = text;
    else if (text === '(' || text === '[' || text === '{') {
      const opensBody = text === '{' && declared !== undefined;
      const head = text === '(' ? [calleeBefore(tokens, i)] : undefined;
      levels.push({ start: i, scope: opensBody ? digest(scope, declared) : scope, head });
      declared = undefined;
    } else if ((text === ')' || text === ']' || text === '}') && levels.length > 1) {
      levels.pop();
      const [outer, before] = [levels[levels.length - 1], tokens[level.start - 1] as Token | undefined];
      const hasBody = text === ')' && /^[{:]$/.test(tokens[i + 1]?.text ?? '') && before?.type === 'word';
      if (!hasBody || CONTROL.test(before.text)) declared = undefined;
      else declared = before.text === 'function' ? nameIn(outer) : before.text;
    }
    return scope;
  });
}

/** The anchors of one script. */
export class Anchors {
  private readonly tokens: Token[];
  private readonly scopes: string[];
  private readonly lineStarts: number[];
  /** By the index of the bracket that opens a call's arguments. */
  private readonly calls = new Map<number, { call: string; ordinal: number; callsBack: boolean }>();

  constructor(source: string) {
    const tokens = (this.tokens = tokensOf(source));
    this.scopes = scopesOf(tokens);
    this.lineStarts = [0, ...Array.from(source.matchAll(/\n/g), ({ index }) => index + 1)];
    const seen = new Map<string, number>();
    tokens.forEach(({ text }, i) => {
      if (text !== '(') return;
      const callee = calleeBefore(tokens, i);
      if (CONTROL.test(callee) || NO_CALLEE.test(callee)) return;
      // Calls that read the same in the same function are told apart by their order.
      const { words, callsBack } = callAt(tokens, i);
      const call = JSON.stringify([this.scopes[i], ...words]);
      const ordinal = (seen.get(call) ?? 0) + 1;
      seen.set(call, ordinal);
      this.calls.set(i, { call, ordinal, callsBack });
    });
  }

  /** Lines and columns count from 1. Any column from the start of a callee to its bracket gives the same anchor. */
  at(line: number, column: number): string | undefined {
    const { tokens } = this;
    if (!(line <= this.lineStarts.length)) return undefined;
    const first = lastAtOrBelow(tokens.length, (i) => tokens[i].end, this.lineStarts[line - 1] + column - 1) + 1;
    if (first >= tokens.length) return undefined;
    const continues = (i: number): boolean =>
      isDot(tokens[i]) || (tokens[i]?.type === 'word' && (i === first || !endsOperand(tokens[i - 1])));
    let end = first;
    while (continues(end)) end++;
    // What is no call is a getter, a loop over an iterator or the like.
    const { call, ordinal, callsBack } = this.calls.get(end) ?? {};
    if (call === undefined) return digest([this.scopes[first], calleeBefore(tokens, end)]);
    return callsBack ? `${digest(call)}#${ordinal}` : digest([call, ordinal]);
  }
}
