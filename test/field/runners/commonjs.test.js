import { describe, expect, test } from 'vitest';
import { Project } from '../support/project.js';
import { DOUBLE_FREE, FIXED, header, OVERFLOW, PACKAGE, testRunner } from './suite.js';

describe.each([{ name: 'jest@29.7.0' }, { name: 'jest@30.5.2' }])('$name', testRunner);

test('Mocha, and plain CommonJS', () => {
  const project = new Project({}, `mocha@11.8.0 ${PACKAGE}`);
  const tests = `${DOUBLE_FREE}\n${OVERFLOW}`.replaceAll('test(', 'it(');
  project.write({
    'test/a.js': `const { checkHeaps } = require('kmdb/test'); ${header(true)} before(() => sodium.ready); afterEach(() => checkHeaps());\n${tests}`,
    'app.js': `${header(true)}\nconst test = (_, body) => sodium.ready.then(body); ${DOUBLE_FREE}`,
  });
  for (const command of ['npx mocha', 'npx mocha --grep nonce', 'node -r kmdb/register app.js']) {
    const { status, output } = project.sh(command);
    expect([status > 0, output]).toEqual([
      true,
      expect.stringMatching(/(?:double free|overflow) of a[^]*a(?:pp)?.js:[58]/),
    ]);
    expect(output).not.toContain('kmdb/dist');
    expect(project.sh(command, FIXED).status).toBe(0);
  }
});
