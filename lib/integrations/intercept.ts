export type Call = (...args: unknown[]) => unknown;

/** Puts `around` in front of a method, on this one object. A method that the object lacks stays absent. */
export function intercept(
  target: object,
  name: string,
  around: (call: Call, args: unknown[]) => unknown,
): void {
  const methods = target as Record<string, unknown>;
  const method = methods[name];
  if (typeof method !== 'function') return;
  methods[name] = function (this: unknown, ...args: unknown[]) {
    return around(method.bind(this) as Call, args);
  };
}
