// For all of the project's JavaScript. Paths are from the repository's root, where it is run.
import js from '@eslint/js';
import globals from 'globals';

export default [
  { ignores: ['build/', 'data/'] },
  js.configs.recommended,
  {
    rules: {
      eqeqeq: 'error',
      'max-len': ['error', { code: 100 }],
      'no-shadow': 'error',
      'no-var': 'error',
      'prefer-const': 'error',
    },
  },
  { files: ['tests/**'], languageOptions: { globals: globals.nodeBuiltin } },
  {
    files: ['dashboard/**'],
    languageOptions: { globals: { ...globals.browser, Chart: 'readonly' } },
    rules: {
      'max-lines-per-function': ['error', 90],
      'no-restricted-properties': ['error', ...['innerHTML', 'outerHTML', 'insertAdjacentHTML'].map(
        (property) => ({ property, message: 'Text must stay text: use h() and patch().' }))],
    },
  },
];
