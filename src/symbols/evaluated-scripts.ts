// Scripts that were run from text, as a test runner runs what it has compiled. Their maps are in no file.

const INLINE_MAP = /\/\/[#@] sourceMappingURL=(data:\S+)[^/]*$/;

const scripts = new Map<string, string>();

/** Takes the arguments of vm.runInThisContext. */
export function noteEvaluatedScript(code: unknown, options?: string | { filename?: string }): void {
  const name = typeof options === 'string' ? options : options?.filename;
  if (typeof code === 'string' && name !== undefined) scripts.set(name, code);
}

export function inlineMapOfEvaluated(name: string): string | undefined {
  return INLINE_MAP.exec(scripts.get(name) ?? '')?.[1];
}
