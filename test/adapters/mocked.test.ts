// The manual's way to test a handler on a mock request.
import { requestAudit } from 'otel-audit/http';
import { expect, test, vi } from 'vitest';

const audit = vi.hoisted(() => ({ id: 'r-1', set: vi.fn(), deny: vi.fn(), log: vi.fn() }));
vi.mock('otel-audit/http', () => ({ requestAudit: () => audit }));

test('a mock request is refused with a pointer to the recipe, which works', async () => {
  const real = await vi.importActual('otel-audit/http');
  expect(() => real.requestAudit({})).toThrow('"Testing a handler" in docs/http-recipes.md');
  requestAudit({}).deny('closed');
  expect(audit.deny).toHaveBeenCalledWith('closed');
});
