// kmdb/dcmd: what the built-in dcmds and walkers are written with.
export type { Target } from '../view/target.js';
export { type Call, type Dcmd, dcmd, type Value, type Walker, walker } from './dcmd.js';
export { DcmdError } from './errors.js';
export { decimal, flag, number, text } from './options.js';
export { count, hex, left, right, size } from './render/table.js';
