// kmdb/jest, for setupFilesAfterEnv.
import load = require('./load.cjs');

const { setUp } = load<{ setUp: (sandbox: object, globals: unknown) => void }>('../host/testing/jest-setup.js', () =>
  require('../host/testing/jest-setup.js'),
);
setUp(globalThis, require('@jest/globals'));
