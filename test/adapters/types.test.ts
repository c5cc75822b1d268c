import { expect, test } from 'vitest';
import { compile } from '../support/compile.js';

test("each entry fits its framework's types", async () => {
  const { code, stdout } = await compile(['--noEmit', 'test/adapters/typed-usage.ts']);
  expect([code, stdout]).toEqual([0, '']);
});
