// What the application's SDK has registered. Our copy of `@opentelemetry/api` refuses the globals
// of an older minor version and does not know those of a newer one, so they are read directly.
import {
  type Context,
  type ContextManager,
  createContextKey,
  isSpanContextValid,
  type MeterProvider,
  metrics,
  ROOT_CONTEXT,
  type SpanContext,
  trace,
} from '@opentelemetry/api';
import { type LoggerProvider, logs } from '@opentelemetry/api-logs';

interface Registered {
  context?: ContextManager;
  metrics?: MeterProvider;
  /** From SDK 3.x on. Earlier ones register with `@opentelemetry/api-logs`. */
  logs?: LoggerProvider;
}

/** Shared by every 1.x copy of the API. */
const REGISTRY = Symbol.for('opentelemetry.js.api.1');

/** The key that `suppressTracing` of `@opentelemetry/core` sets. Instrumentations obey it. */
const UNTRACED: Context = ROOT_CONTEXT.setValue(
  createContextKey('OpenTelemetry SDK Context Key SUPPRESS_TRACING'),
  true,
);

const registered = (): Registered | undefined =>
  (globalThis as Record<symbol, Registered | undefined>)[REGISTRY];

export function activeSpanContext(): SpanContext | undefined {
  const active = registered()?.context?.active();
  const spanContext = active && trace.getSpanContext(active);
  return spanContext && isSpanContextValid(spanContext) ? spanContext : undefined;
}

/** Runs `work` so that no instrumentation traces the requests or queries that it makes. */
export function untraced<Result>(work: () => Result): Result {
  const manager = registered()?.context;
  return manager ? manager.with(UNTRACED, work) : work();
}

export function meterProvider(): MeterProvider {
  return registered()?.metrics ?? metrics.getMeterProvider();
}

export function loggerProviders(): LoggerProvider[] {
  const newer = registered()?.logs;
  return newer ? [newer, logs.getLoggerProvider()] : [logs.getLoggerProvider()];
}
