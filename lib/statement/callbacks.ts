// Between callbacks and promises.

/** A callback in Node's style. */
export type Reply = (error: unknown, result?: unknown) => unknown;

/** The answer that `start` gives to its callback. */
export function answerOf<Result>(start: (reply: Reply) => void, Class = Promise): Promise<Result> {
  return new Class((resolve, reject) => {
    // eslint-disable-next-line @typescript-eslint/prefer-promise-reject-errors -- passed on as it came
    start((error, result) => (error ? reject(error) : resolve(result as Result)));
  });
}

/** A promise and the callback that settles it. An error's stack leads back to whoever awaits it. */
export function promised(Class?: PromiseConstructor): { promise: Promise<unknown>; reply: Reply } {
  let reply!: Reply;
  const promise = answerOf((settle) => (reply = settle), Class).catch(restack);
  return { promise, reply };
}

/**
 * As `promised`, with one promise in the place of two, which counts where AsyncLocalStorage hooks each. An
 * error takes a few microtasks longer than a result, so this is not for answers that have an order.
 */
export function promisedUnordered(Class = Promise): { promise: Promise<unknown>; reply: Reply } {
  let settle: ((answer: unknown) => void) | undefined;
  const promise = new Class((resolve) => (settle = resolve));
  const reply: Reply = (error, result) => {
    settle?.(error ? rejectedLater(error) : result);
    settle = undefined;
  };
  return { promise, reply };
}

/** The stack is taken once the caller's promise has come to follow this one, so that it leads on to the caller. */
async function rejectedLater(error: unknown): Promise<never> {
  await Promise.resolve().then();
  return restack(error);
}

/** Errors from the application's middleware, whose stack already points at the line that matters. */
export const ownStacks = new WeakSet<Error>();

function restack(error: unknown): never {
  if (error instanceof Error && !ownStacks.has(error) && !Object.isFrozen(error))
    Error.captureStackTrace(error, restack);
  throw error;
}
