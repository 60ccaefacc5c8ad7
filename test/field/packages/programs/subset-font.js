// HarfBuzz with a small malloc of its own. Each call leaves its copy of the font behind.
// The package needs lodash and does not say so, which is why package.json has it.
import { readFileSync } from 'node:fs';
import subsetFont from 'subset-font';
import { digest, fault, require } from './common.js';

const font = readFileSync(require.resolve('dejavu-fonts-ttf/ttf/DejaVuSansMono.ttf'));
for (const text of ['slab', 'magazine', 'Ωμέγα']) console.log(`${text}:`, digest(await subsetFont(font, text)));

if (fault === 'leak') for (let i = 0; i < 15; i++) await subsetFont(font, `page ${i}`); // @leak
