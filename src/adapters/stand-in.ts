/** Gives a wrapper the name, arity and members of its original, which routers and tracers read. */
export function standInFor<Wrapper extends Function>(
  original: Function,
  wrapper: Wrapper,
): Wrapper {
  Object.defineProperty(wrapper, 'name', { value: original.name });
  Object.defineProperty(wrapper, 'length', { value: original.length });
  return Object.assign(wrapper, original);
}
