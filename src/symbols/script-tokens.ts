// Just enough of JavaScript's and TypeScript's lexical grammar to follow brackets. It accepts any text.

export interface Token {
  /** A string is spelt with double quotes, however it was written. */
  text: string;
  type: 'word' | 'literal' | 'mark';
  end: number;
  startsLine: boolean;
}

const BLANK = /\s+|\/\/.*|\/\*[^]*?(?:\*\/|$)/y;
const WORD = /[\p{ID_Continue}$#]+/uy;
const STRING = /"(?:[^"\\\n]|\\[^])*"|'(?:[^'\\\n]|\\[^])*'/y;
const PATTERN = /\/(?:[^/\\[\n]|\\.|\[(?:[^\]\\\n]|\\.){0,999}\]){1,999}\/\w*/y;
/** From a backtick, or the brace that ends a substitution, to the next of either. */
const TEMPLATE_PART = /[`}](?:[^`\\$]|\\[^]|\$(?!\{))*(?:`|\$\{)?/y;
const MARK = /=>|[=!]==?|\?\.|\.\.\.|[^]/y;
const BEFORE_OPERAND = /^(?:new|return|typeof|case|await|yield|void|throw|in|of|else|do)$/;

export function endsOperand(token: Token | undefined): boolean {
  if (token?.type === 'mark') return ')]}'.includes(token.text);
  return token !== undefined && !BEFORE_OPERAND.test(token.text);
}

export function tokensOf(source: string): Token[] {
  const tokens: Token[] = [];
  /** For each open brace, whether it began a substitution. */
  const braces: boolean[] = [];
  let [at, startsLine] = [0, true];
  const take = (pattern: RegExp): string | undefined => {
    pattern.lastIndex = at;
    const text = pattern.exec(source)?.[0];
    at += text?.length ?? 0;
    return text;
  };
  const quoted = (text: string): string => `"${text.replace(/\\(['"`])/g, '$1').replace(/\s+/g, ' ')}"`;
  const next = (): [string, Token['type']] => {
    if (source[at] === '`' || (source[at] === '}' && braces.pop())) {
      const part = take(TEMPLATE_PART) ?? '';
      const open = part.endsWith('${');
      if (open) braces.push(true);
      return [quoted(part.slice(1, open ? -2 : -1)), 'literal'];
    }
    if (source[at] === '{') braces.push(false);
    const string = take(STRING);
    if (string) return [quoted(string.slice(1, -1)), 'literal'];
    const word = take(WORD);
    if (word) return [word, 'word'];
    // After < it closes a JSX element.
    const pattern = !endsOperand(tokens.at(-1)) && source[at - 1] !== '<' && take(PATTERN);
    return pattern ? [pattern, 'literal'] : [take(MARK) ?? '', 'mark'];
  };
  while (at < source.length) {
    const blank = take(BLANK);
    if (blank !== undefined) startsLine ||= blank.includes('\n');
    else {
      const [text, type] = next();
      tokens.push({ text, type, end: at, startsLine });
      startsLine = false;
    }
  }
  return tokens;
}
