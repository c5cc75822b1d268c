// A NestJS application whose guard refuses a request and whose handler throws. Pass `fastify` to run
// it on Fastify. Plain JavaScript has no decorator syntax, so `decorate` applies them.
import * as nest from '@nestjs/common';
import { BaseExceptionFilter, NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { AuditLogRecordProcessor, StdoutAuditExporter } from 'otel-audit';
import { auditPlugin } from 'otel-audit/fastify';
import { auditRequests, requestAudit } from 'otel-audit/http';

const processor = new AuditLogRecordProcessor({ exporters: [new StdoutAuditExporter()] });
const logger = processor.getLogger('http');
const actor = (request) => ({ actorUID: request.user?.id });

/** Nest answers errors by itself, so Express and Fastify never hear of them. */
class AuditFilter extends BaseExceptionFilter {
  catch(error, host) {
    const request = host.switchToHttp().getRequest();
    const status = error?.getStatus?.();
    const isUnknownPath = status === 404 && !(request.route ?? request.routeOptions?.url);
    const outcome = status === 401 || status === 403 ? 'denied' : 'failure';
    if (!isUnknownPath) requestAudit(request).set({ outcome, error, reason: error?.message });
    super.catch(error, host);
  }
}

class SupportGuard {
  canActivate(context) {
    const request = context.switchToHttp().getRequest();
    // A real service takes the user from a verified session.
    request.user = { id: request.headers['x-user'] };
    if (request.user.id !== 'kim') throw new nest.ForbiddenException('not in the support team');
    return true;
  }
}

class ResetController {
  reset(request) {
    requestAudit(request).set({ action: 'PasswordReset', entity: 'account' });
    if (request.params.token !== 'zq81-fresh') throw new nest.NotFoundException('no such token');
    return { done: true };
  }
}

class AppModule {}

function decorate(target, method, ...decorators) {
  const descriptor = method && Object.getOwnPropertyDescriptor(target, method);
  for (const decorator of decorators) decorator(target, method, descriptor);
}
nest.Req()(ResetController.prototype, 'reset', 0);
decorate(ResetController.prototype, 'reset', nest.Post(':token'), nest.UseGuards(SupportGuard));
decorate(ResetController, undefined, nest.Controller('reset'));
decorate(AppModule, undefined, nest.Module({ controllers: [ResetController] }));

// On the adapter, so that it comes before all that Nest adds.
const adapter = process.argv[2] === 'fastify' ? new FastifyAdapter() : new ExpressAdapter();
if (adapter instanceof FastifyAdapter) await adapter.register(auditPlugin, { logger, actor });
else adapter.use(auditRequests(logger, { actor }));

const app = await NestFactory.create(AppModule, adapter, { logger: false });
app.useGlobalFilters(new AuditFilter(adapter));
await app.listen(0, '127.0.0.1');

for (const [user, path] of [
  ['kim', '/reset/zq81-fresh'],
  ['lee', '/reset/zq81-fresh'],
  ['kim', '/reset/zq81-spent'],
  ['kim', '/nowhere'],
]) {
  await fetch((await app.getUrl()) + path, { method: 'POST', headers: { 'x-user': user } });
}
await app.close();
