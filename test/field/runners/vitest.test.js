import { describe } from 'vitest';
import { testRunner } from './suite.js';

describe.each([{ name: 'vitest@3.2.7' }, { name: 'vitest@4.1.12' }, { name: 'vitest@5.1.2', newerNode: true }])(
  '$name',
  testRunner,
);
