// PHP, as a main module with Asyncify.
import { getPHPLoaderModule } from '@php-wasm/node-8-3';
import { __private__dont__use as internals, loadPHPRuntime, PHP } from '@php-wasm/universal';
import { fault } from './common.js';

const php = new PHP(await loadPHPRuntime(await getPHPLoaderModule(), { processId: 1 }));
const { text } = await php.run({
  code: `<?php
    $words = array_map(fn($i) => md5($i), range(1, 500));
    sort($words);
    $packed = gzcompress(json_encode($words));
    echo count(json_decode(gzuncompress($packed))), ' words ', count(preg_grep('/^a.*[0-9]$/', $words)), ' ', sha1($packed);`,
});
console.log(text);

if (fault) {
  const module = php[internals];
  const buffer = module.malloc(40);
  module.free(buffer);
  if (fault === 'double-free') module.free(buffer); // @double-free
  if (fault === 'use-after-free') module._strlen(buffer); // @use-after-free
}
php.exit();
