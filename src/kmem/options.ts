import { Kmf, roundUp } from '../layout/constants.js';

export interface Settings {
  /** KMF_* flags for every cache. */
  flags: number;
  auditFrames: number;
  /** How much of each freed buffer goes to the content log. */
  contentBytes: number;
  maxVerify: number;
  transactionLogBytes: number;
  contentLogBytes: number;
  quarantineBytes: number;
}

const KIB = 1024;
const MIB = KIB * KIB;
const MAX_AUDIT_FRAMES = 64;

interface Option {
  /** Whether `name=value` is allowed, or the only form. */
  value?: 'optional' | 'required';
  max?: number;
  apply(settings: Settings, value: number | undefined): void;
}

const DEBUG_OPTIONS: Record<string, Option> = {
  off: { apply: (settings) => (settings.flags = 0) },
  default: { apply: (settings) => (settings.flags |= Kmf.Audit | Kmf.Deadbeef | Kmf.Redzone | Kmf.Contents) },
  guards: { apply: (settings) => (settings.flags |= Kmf.Deadbeef | Kmf.Redzone) },
  audit: {
    value: 'optional',
    max: MAX_AUDIT_FRAMES,
    apply(settings, frames = settings.auditFrames) {
      settings.flags |= Kmf.Audit | Kmf.Redzone;
      settings.auditFrames = frames;
    },
  },
  contents: {
    value: 'optional',
    max: 64 * KIB,
    apply(settings, bytes = settings.contentBytes) {
      settings.flags |= Kmf.Contents;
      settings.contentBytes = bytes;
    },
  },
  maxverify: {
    value: 'required',
    max: 2 ** 32 - 8,
    apply: (settings, bytes = 0) => (settings.maxVerify = roundUp(bytes, 8)),
  },
  quarantine: { value: 'required', max: 2 ** 31, apply: (settings, bytes = 0) => (settings.quarantineBytes = bytes) },
};

/** A decimal number with an optional k, m, g or t; NaN for anything else. */
function parseSize(text: string): number {
  const match = /^(\d+)([kmgt]?)$/i.exec(text);
  return match ? Number(match[1]) * KIB ** (match[2] ? 'kmgt'.indexOf(match[2].toLowerCase()) + 1 : 0) : NaN;
}

/** Applies one `name` or `name=value`, and says what was wrong with it, if anything. */
function applyItem(settings: Settings, item: string): string | undefined {
  const [name, text] = item.split(/\s*=\s*(.*)/) as [string, string?];
  if (!Object.hasOwn(DEBUG_OPTIONS, name)) {
    return `'${name}' not recognized (known: ${Object.keys(DEBUG_OPTIONS).join(', ')})`;
  }
  const option = DEBUG_OPTIONS[name];
  if (text === undefined && option.value === 'required') return `'${name}': Required value missing`;
  if (text !== undefined && !option.value) return `'${name}' does not take a value`;
  const value = text === undefined ? undefined : parseSize(text);
  if (Number.isNaN(value)) return `'${item}': not a number`;
  if (value !== undefined && value > (option.max ?? Infinity)) return `'${item}': the most is ${option.max}`;
  option.apply(settings, value);
  return undefined;
}

/** Reads a list written like UMEM_DEBUG. A bad item is reported and skipped. */
export function parseSettings(debug: string, warn: (problem: string) => void): Settings {
  const settings: Settings = {
    flags: 0,
    auditFrames: 15,
    contentBytes: 256,
    maxVerify: 2 ** 32 - 8,
    transactionLogBytes: MIB,
    contentLogBytes: 256 * KIB,
    quarantineBytes: MIB,
  };
  const items = debug.split(',').map((item) => item.trim());
  for (const item of items.filter(Boolean)) {
    const problem = applyItem(settings, item);
    if (problem) warn(problem);
  }
  // Only 'off' turns the checks off: a misspelt word, or a limit on its own, must not.
  const checks = Kmf.Audit | Kmf.Redzone;
  if (!(settings.flags & checks) && !items.includes('off')) DEBUG_OPTIONS.default.apply(settings, undefined);
  if (!(settings.flags & Kmf.Audit)) settings.flags &= ~Kmf.Contents;
  return settings;
}
