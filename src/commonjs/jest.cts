// kmdb/jest, for setupFilesAfterEnv.
import load = require('./load.cjs');

const { setUp } = load<{ setUp: (sandbox: object, globals: unknown) => void }>('../testing/jest-setup.js', () =>
  require('../testing/jest-setup.js'),
);
setUp(globalThis, require('@jest/globals'));
