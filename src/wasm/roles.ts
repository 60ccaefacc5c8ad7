/** What a function of the malloc family does, and what each of its parameters is. */
export const ROLES = {
  malloc: { params: ['size'], returns: true },
  free: { params: ['addr'], returns: false },
  calloc: { params: ['count', 'size'], returns: true },
  realloc: { params: ['addr', 'size'], returns: true },
  realloc_in_place: { params: ['addr', 'size'], returns: true },
  memalign: { params: ['align', 'size'], returns: true },
  posix_memalign: { params: ['out', 'align', 'size'], returns: true },
  malloc_usable_size: { params: ['addr'], returns: true },
  rust_alloc: { params: ['size', 'align'], returns: true },
  rust_alloc_zeroed: { params: ['size', 'align'], returns: true },
  rust_dealloc: { params: ['addr', 'oldSize', 'align'], returns: false },
  rust_realloc: { params: ['addr', 'oldSize', 'align', 'size'], returns: true },
  // Optimisers drop a parameter that is unused, or that is the same in every call.
  rust_dealloc_unaligned: { params: ['addr', 'oldSize'], returns: false },
  rust_realloc_unaligned: { params: ['addr', 'oldSize', 'size'], returns: true },
  malloc_zeroed: { params: ['size'], returns: true },
} as const;

export type Role = keyof typeof ROLES;
export type Param = (typeof ROLES)[Role]['params'][number];
export type Args = Partial<Record<Param, number>>;

export interface Member {
  func: number;
  role: Role;
  /** An alignment that it always gives, where that is more than malloc's. */
  align?: number;
  /** Whether its `oldSize` parameter is known to be the buffer's size. */
  sized?: boolean;
}

export function takes(role: Role, param: Param): boolean {
  return (ROLES[role].params as readonly Param[]).includes(param);
}

export function zeroes(role: Role): boolean {
  return role === 'calloc' || role === 'rust_alloc_zeroed' || role === 'malloc_zeroed';
}

const DEFAULT_ARGS: Args = { align: 8, count: 1 };

export function argumentsFor(role: Role, args: Args): number[] {
  return ROLES[role].params.map((param) => args[param] ?? DEFAULT_ARGS[param] ?? 0);
}

const C_NAME = /^(?:_|dl|__libc_|emscripten_builtin_|emmalloc_|mi_)?(\w+)$/;
const C_ROLES: Record<string, Role> = {
  malloc: 'malloc',
  free: 'free',
  calloc: 'calloc',
  realloc: 'realloc',
  realloc_in_place: 'realloc_in_place',
  memalign: 'memalign',
  internal_memalign: 'memalign',
  aligned_alloc: 'memalign',
  posix_memalign: 'posix_memalign',
  malloc_usable_size: 'malloc_usable_size',
  usable_size: 'malloc_usable_size',
};
/** Rust's default allocator, whose v0 mangling ends in the plain name. A program's own allocator has other names. */
const RUST_NAME = /^(?:_R\w*)?__rdl_(alloc|alloc_zeroed|dealloc|realloc)$/;

/** The role that a name claims. It is only ever a reason to try the function out. */
export function roleByName(name: string): Role | undefined {
  const rust = RUST_NAME.exec(name);
  if (rust) return `rust_${rust[1]}` as Role;
  const plain = C_NAME.exec(name)?.[1] ?? '';
  return Object.hasOwn(C_ROLES, plain) ? C_ROLES[plain] : undefined;
}
