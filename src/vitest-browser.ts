// The setup file that the plugin gives a project in browser mode.
import * as vitest from 'vitest';
import { startInVitest } from './bundle.js';
import type { PageSetup } from './testing/vitest-options.js';

startInVitest(vitest, (vitest.inject as (key: string) => PageSetup)('kmdb'));
