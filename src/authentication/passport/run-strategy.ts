import { isPromise, type MaybePromise } from '../../support/maybe-promise.js';

export interface PassportStrategy {
  readonly name?: string;
  authenticate(request: unknown, options: object): unknown;
}

export type StrategyOutcome =
  | { readonly kind: 'success'; readonly user: unknown }
  | { readonly kind: 'fail'; readonly info: unknown; readonly status: unknown }
  | { readonly kind: 'error'; readonly error: unknown }
  | { readonly kind: 'pass' };

interface StrategyCall extends PassportStrategy {
  success(user: unknown): void;
  fail(info: unknown, status: unknown): void;
  error(error: unknown): void;
  pass(): void;
  redirect(): void;
}

/**
 * Runs a strategy as Passport's middleware does, on a child object with the five actions of
 * passport-strategy. It needs no response and no global name, and waits only if the strategy does.
 */
export function runStrategy(strategy: PassportStrategy, request: unknown): MaybePromise<StrategyOutcome> {
  let outcome: StrategyOutcome | undefined;
  let settle = (first: StrategyOutcome): void => void (outcome ??= first);
  const onError = (error: unknown): void => settle({ kind: 'error', error });

  const call = Object.create(strategy) as StrategyCall;
  call.success = (user) => settle({ kind: 'success', user });
  call.fail = (info, status) =>
    settle({ kind: 'fail', info, status: typeof info === 'number' ? info : status });
  call.error = onError;
  call.pass = () => settle({ kind: 'pass' });
  // A redirect counts as a failure, since sending a browser to a log-in page is the job of a log-in route.
  call.redirect = () => settle({ kind: 'fail', info: undefined, status: undefined });
  try {
    const running = call.authenticate(request, { session: false });
    if (isPromise(running)) running.then(undefined, onError);
  } catch (error) {
    onError(error);
  }
  return outcome ?? new Promise((resolve) => (settle = resolve));
}
