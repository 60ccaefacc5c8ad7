import kmdb from 'kmdb/vitest';

export default { plugins: [kmdb()] };
