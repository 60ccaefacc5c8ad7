import js from '@eslint/js';
import globals from 'globals';
import tseslint from 'typescript-eslint';

/** What each folder of src/ may import. The debugger's folders never reach the allocator's. */
const LAYERS = {
  layout: [],
  kmem: ['layout'],
  wasm: ['layout', 'kmem'],
  files: ['layout'],
  dump: ['layout', 'files'],
  symbols: ['layout', 'wasm'],
  target: ['layout'],
  analysis: ['layout', 'dump', 'target'],
  report: ['layout', 'target', 'analysis'],
  mdb: ['layout', 'files', 'target', 'analysis', 'report'],
};
const RUNS_IN_A_BROWSER = ['layout', 'kmem', 'wasm'];

const layerRules = Object.entries(LAYERS).map(([layer, allowed]) => {
  const barred = [...Object.keys(LAYERS), 'host'].filter((other) => other !== layer && !allowed.includes(other));
  const patterns = [
    { regex: `^(\\.\\./)+(${barred.join('|')})/`, message: `src/${layer} may import only: ${allowed.join(', ')}` },
  ];
  const rules = { 'no-restricted-imports': ['error', { patterns }] };
  if (RUNS_IN_A_BROWSER.includes(layer)) {
    patterns.push({ regex: '^node:', message: `src/${layer} must run in a browser` });
    rules['no-restricted-globals'] = ['error', 'process', 'Buffer'];
  }
  return { files: [`src/${layer}/**`], rules };
});

export default tseslint.config(
  { ignores: ['dist', 'fixtures/**/*.cjs'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['src/**/*.{ts,cts}', 'commands/**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-module-boundary-types': 'error',
      // Enums name the numbers that are read from typed arrays.
      '@typescript-eslint/no-unsafe-enum-comparison': 'off',
      '@typescript-eslint/no-duplicate-enum-values': 'off',
    },
  },
  { files: ['src/**/*.cts'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
  layerRules,
);
