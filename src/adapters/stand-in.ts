/**
 * Calls `wrapper`, and is the original in all else: routers, plugins and tracers read a function's
 * name, arity, kind and members.
 */
export function standInFor<Fn extends Function>(original: Fn, wrapper: Fn): Fn {
  return new Proxy(original, { apply: (_, self, args) => Reflect.apply(wrapper, self, args) });
}
