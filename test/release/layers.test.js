import { ESLint } from 'eslint';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import tseslint from 'typescript-eslint';
import { expect, test } from 'vitest';
import { ROOT } from '../support/cli.js';

const eslint = new ESLint({ cwd: ROOT, overrideConfig: tseslint.configs.disableTypeChecked });

test.each([
  ['src/kmem/arena.ts', '', []],
  ['src/kmem/arena.ts', "import type {} from './core.js';", ['imports/no-cycle']],
  ['src/view/store.ts', "import '../kmem/settings.js';", ['imports/direction']],
  ['src/runtime/settings.ts', "import 'node:fs';", ['imports/node-only-in']],
  ['src/runtime/settings.ts', "import 'fs';", ['no-restricted-imports']],
  ['src/runtime/settings.ts', 'process.exit();', ['no-restricted-globals']],
  ['src/testing/checks.ts', "import '../register.js';", ['imports/direction']],
])('the linter holds the layout: %s with %j', async (file, line, expected) => {
  const filePath = join(ROOT, file);
  const [{ messages }] = await eslint.lintText(`${line}\n${readFileSync(filePath, 'utf8')}`, { filePath });
  expect(messages.map(({ ruleId }) => ruleId)).toEqual(expected);
});
