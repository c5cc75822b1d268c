import { expect, test } from 'vitest';
import { compile } from '../support/compile.js';

test('the types accept right use, and refuse a misspelt action or a missing field', async () => {
  expect(await compile(['--noEmit', 'test/released/catalogue.ts'])).toMatchObject({
    code: 0,
    stdout: '',
  });
});
