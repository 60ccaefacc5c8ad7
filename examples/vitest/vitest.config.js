import kmdb from 'kmdb/vitest';

export default { plugins: [kmdb({ baseline: process.env.BASELINE })] };
