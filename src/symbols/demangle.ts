import type { Sources } from './sources.js';

const MANGLED = /^_?_(?:Z|R[A-Z0-9])/;
const RUST_HASH = /::h[0-9a-f]{16}(?:\.llvm\.\d+| \(\.llvm\.\d+\))?$/;
const RUST_ESCAPES: Record<string, string> = { LT: '<', GT: '>', RF: '&', BP: '*', C: ',', LP: '(', RP: ')', SP: '@' };

function withoutParameters(name: string): string {
  const end = /\)(?: (?:const|volatile|&&?|\[clone [^\]]*\]|\(\.\d+\)))*$/.exec(name)?.index;
  for (let i = end ?? -1, depth = 0; i > 0; i--) {
    depth += name[i] === ')' ? 1 : name[i] === '(' ? -1 : 0;
    if (depth === 0) return name.endsWith('operator', i) ? name : name.slice(0, i);
  }
  return name;
}

export function isMangled(name: string): boolean {
  return MANGLED.test(name);
}

function demangle(symbol: string, sources: Sources): string {
  const demangled = isMangled(symbol) && sources.demangle ? sources.demangle(symbol) : symbol;
  // Of a name that it cannot read, the demangler drops the underscore.
  return `_${demangled}` === symbol ? symbol : demangled;
}

/** A C++ symbol with its parameter types, which is how LeakSanitizer names it. */
export function signatureOf(symbol: string, sources: Sources): string | undefined {
  const name = demangle(symbol, sources);
  return withoutParameters(name) === name || RUST_HASH.test(name) ? undefined : name;
}

/** A C++ or Rust symbol as its author would write it, without parameter types or hashes. */
export function readableName(symbol: string, sources: Sources): string {
  const name = demangle(symbol, sources);
  if (!RUST_HASH.test(name)) return withoutParameters(name);
  // Linkers take Rust's older mangling for C++, and leave its escapes in.
  return name
    .replace(RUST_HASH, '')
    .replace(/(^|::)_\$/g, '$1$')
    .replace(/\$(?:u([0-9a-f]+)|([A-Z]+))\$/g, (all, code?: string, word?: string) =>
      code ? String.fromCodePoint(parseInt(code, 16)) : (RUST_ESCAPES[word ?? ''] ?? all),
    )
    .replaceAll('..', '::');
}
