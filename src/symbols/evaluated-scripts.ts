// Scripts that were run from text, as a test runner runs what it has compiled. Their maps are in no file.

const INLINE_MAP = /^\/\/[#@] sourceMappingURL=(data:\S+)/gm;

const scripts = new Map<string, string>();

/** Takes the arguments of one of node:vm's ways to evaluate code, and returns them. */
export function noteEvaluatedScript(args: unknown[]): unknown[] {
  const [code, options] = [args[0], args.at(-1)];
  const name = typeof options === 'string' ? options : (options as { filename?: unknown } | undefined)?.filename;
  if (args.length > 1 && typeof code === 'string' && typeof name === 'string') scripts.set(name, code);
  return args;
}

export function inlineMapOfEvaluated(name: string): string | undefined {
  return [...(scripts.get(name) ?? '').matchAll(INLINE_MAP)].at(-1)?.[1];
}

interface VitestRealm {
  __vitest_worker__?: {
    evaluatedModules?: { getModuleById?(id: string): { meta?: { sourceMap?: unknown } } | undefined };
  };
}

let latestContext: WeakRef<VitestRealm> | undefined;

export function noteContext(context: object): void {
  latestContext = new WeakRef(context);
}

/** From version 5, Vitest keeps a script's map beside its text. */
export function mapKeptByVitest(name: string): string | undefined {
  const maps = [latestContext?.deref(), globalThis as VitestRealm].map(
    (realm) => realm?.__vitest_worker__?.evaluatedModules?.getModuleById?.(name)?.meta?.sourceMap,
  );
  return maps.find((map) => typeof map === 'string');
}
