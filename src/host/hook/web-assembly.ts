// Patches one realm's WebAssembly object, so that every way of loading a module goes through the engine.
import { EXPORT_PREFIX, ORIGINAL_SECTION } from '../../wasm/native.js';
import { callSites, isOwnOrNodes } from '../call-sites.js';
import { guardedEntry, unguarded } from '../instance/entry-guards.js';
import { bytesOf } from '../instance/origin.js';
import type { Engine, Loaded } from './engine.js';

type Api = typeof WebAssembly;
type Method = (this: unknown, ...args: unknown[]) => unknown;

const patchedTables = new WeakSet<object>();
const loadedModules = new WeakMap<object, Loaded>();

/** The script that is loading a module; undefined where that is Node itself, for its HTTP parser or its lexers. */
function currentLoader(): string | undefined {
  const files = callSites(12).map((site) => site.getFileName() ?? '');
  const first = files.find((file) => !isOwnOrNodes(file) || file.startsWith('node:internal/deps/'));
  return first?.startsWith('node:') ? undefined : (first ?? process.argv[1] ?? '');
}

/** Replaces a method, which keeps its name and its length. */
function patch(
  owner: object,
  name: string,
  replacement: (original: Method, self: unknown, args: unknown[]) => unknown,
): void {
  const methods = owner as Record<string, Method | undefined>;
  if (methods[name]) methods[name] = new Proxy(methods[name], { apply: replacement });
}

/** The same imports, with the functions as the engine needs them. Each value that is linked also goes into `linked`. */
function linkable(imports: unknown, linked: unknown[]): unknown {
  const through = (object: unknown, map: (value: unknown) => unknown): unknown =>
    Object(object) === object
      ? new Proxy({}, { get: (_, name) => map((object as Record<PropertyKey, unknown>)[name]) })
      : object;
  return through(imports, (namespace) => through(namespace, (value) => linked[linked.push(unguarded(value)) - 1]));
}

/** Lets guarded functions go in and out of tables. */
export function patchTables(api: Api): void {
  if (patchedTables.has(api)) return;
  patchedTables.add(api);
  patch(api, 'promising', (original, self, args) => original.apply(self, args.map(unguarded)));
  patch(api.Table.prototype, 'get', (original, table, args) =>
    guardedEntry(table as object, original.apply(table, args)),
  );
  for (const name of ['set', 'grow'])
    patch(api.Table.prototype, name, (original, table, args) => original.apply(table, args.map(unguarded)));
}

export function patchWebAssembly(api: Api, engine: () => Engine): void {
  const { Module, Instance, compile, instantiate } = api as unknown as Record<'compile' | 'instantiate', Method> & Api;
  const { customSections } = Module as unknown as Record<string, Method>;

  const load = (source: unknown, loader: string | undefined): Loaded | undefined => {
    const bytes = loader === undefined ? undefined : bytesOf(source);
    return bytes && engine().load(bytes, loader ?? '');
  };
  const remember = (module: unknown, loaded: Loaded | undefined): object => {
    if (loaded) loadedModules.set(module as object, loaded);
    return module as object;
  };
  /** A module that another thread compiled is known by the original that it carries. */
  const lookUp = (module: unknown): Loaded | undefined => {
    if (!isModule(module)) return undefined;
    const [original] = loadedModules.has(module) ? [] : (customSections(module, ORIGINAL_SECTION) as ArrayBuffer[]);
    return loadedModules.get(remember(module, original && load(original, currentLoader())));
  };
  const isModule = (value: unknown): value is object =>
    Object.prototype.toString.call(value) === '[object WebAssembly.Module]';

  // If the rewritten module is refused, the original is compiled, and so any error is the one that it would have had.
  const compileAsync = async (source: unknown, loader: string | undefined, rest: unknown[]): Promise<object> => {
    const loaded = load(source, loader);
    if (!loaded?.rewritten) return remember(await compile(source, ...rest), loaded);
    try {
      return remember(await compile(loaded.rewritten.bytes, ...rest), loaded);
    } catch (error) {
      return remember(await compile(loaded.rewritten.original.bytes, ...rest), engine().abandon(loaded, error));
    }
  };
  /** The module to link once more, or else the error again. */
  const relinkable = (error: unknown, loaded: Loaded | undefined, linked: unknown[]): WebAssembly.Module => {
    const bytes = loaded && (error as Error | undefined)?.name === 'LinkError' && engine().relaxed(loaded, linked);
    if (!bytes) throw error;
    linked.length = 0;
    return new Module(bytes as Uint8Array<ArrayBuffer>);
  };
  const instantiateAsync = async (module: object, imports: unknown): Promise<WebAssembly.Instance> => {
    const [loaded, linked] = [lookUp(module), []];
    const link = (each: object): Promise<WebAssembly.Instance> =>
      instantiate(each, linkable(imports, linked)) as Promise<WebAssembly.Instance>;
    const instance = await link(module).catch((error) => link(relinkable(error, loaded, linked)));
    if (loaded) engine().adopt(loaded, instance, linked);
    return instance;
  };
  const both = async (compiling: Promise<object>, imports: unknown): Promise<object> => {
    const module = await compiling;
    return { module, instance: await instantiateAsync(module, imports) };
  };
  const { compileStreaming } = api as unknown as Record<string, Method>;
  const compileStream = async (source: unknown, loader: string | undefined, rest: unknown[]): Promise<object> => {
    const response = await source;
    const usable =
      response instanceof Response &&
      response.ok &&
      !response.bodyUsed &&
      response.headers.get('content-type') === 'application/wasm';
    return usable
      ? compileAsync(await response.arrayBuffer(), loader, rest)
      : ((await compileStreaming(response, ...rest)) as object);
  };

  patch(api, 'compile', (_, __, [source, ...rest]) => compileAsync(source, currentLoader(), rest));
  patch(api, 'compileStreaming', (_, __, [source, ...rest]) => compileStream(source, currentLoader(), rest));
  patch(api, 'instantiateStreaming', (_, __, [source, imports, ...rest]) =>
    both(compileStream(source, currentLoader(), rest), imports),
  );
  patch(api, 'instantiate', (original, _, [source, imports, ...rest]) => {
    if (isModule(source)) return instantiateAsync(source, imports);
    return bytesOf(source) ? both(compileAsync(source, currentLoader(), rest), imports) : original(source, imports);
  });
  patchTables(api);
  patch(Module, 'exports', (original, self, args) =>
    (original.apply(self, args) as { name: string }[]).filter(({ name }) => !name.startsWith(EXPORT_PREFIX)),
  );

  api.Module = (Module.prototype as { constructor: unknown }).constructor = new Proxy(Module, {
    construct(target, [source, ...rest]: unknown[], kind): object {
      const loaded = load(source, currentLoader());
      const make = (bytes: unknown): unknown => Reflect.construct(target, [bytes, ...rest], kind);
      if (!loaded?.rewritten) return remember(make(source), loaded);
      try {
        return remember(make(loaded.rewritten.bytes), loaded);
      } catch (error) {
        return remember(make(source), engine().abandon(loaded, error));
      }
    },
  });
  api.Instance = (Instance.prototype as { constructor: unknown }).constructor = new Proxy(Instance, {
    construct(target, [module, imports]: unknown[], kind): object {
      const [loaded, linked] = [lookUp(module), []];
      const link = (each: unknown): WebAssembly.Instance =>
        Reflect.construct(target, [each, linkable(imports, linked)], kind) as WebAssembly.Instance;
      let instance: WebAssembly.Instance;
      try {
        instance = link(module);
      } catch (error) {
        instance = link(relinkable(error, loaded, linked));
      }
      if (loaded) engine().adopt(loaded, instance, linked);
      return instance;
    },
  });
}
