// Subscribers and entity listeners are trusted code, so a runner's broadcaster calls them outside the scope.
import type { EntityMetadata, QueryRunner } from 'typeorm';
import { asTrusted } from '../../authentication/context/security-store.js';
import { currentCall, ownStore, scopeOf } from '../scoped-call.js';
import { callMethod, extension } from '../typeorm/hooks.js';
import { dataSourceIn, realRunner, runnerOf } from '../typeorm/internals.js';
import { captureStore } from './driver-events.js';

type Broadcaster = QueryRunner['broadcaster'];

/**
 * The store of whoever sent each statement, found by the statement's parameters. In TypeORM 0.3, MySQL's runner calls
 * `afterQuery` subscribers from the driver's callback, where that store is lost.
 */
const senders = new WeakMap<object, ReturnType<typeof captureStore>>();
const keyOf = (runner: QueryRunner, parameters: unknown): object =>
  typeof parameters === 'object' && parameters !== null ? parameters : realRunner(runner);

export function noteSender(runner: QueryRunner, parameters: unknown): void {
  senders.set(keyOf(runner, parameters), captureStore());
}

/** For each event, the entity's list of listeners. An event about a query or a transaction has only subscribers. */
function listenersOf(event: string): string | undefined {
  if (/Query|Transaction/.test(event)) return undefined;
  return event === 'Load'
    ? 'afterLoadListeners'
    : `${event.replace(/^./, (first) => first.toLowerCase())}Listeners`;
}

/** Whether nobody could hear an event. TypeORM passes `afterLoad` on to the related rows. */
function isUnheard(broadcaster: Broadcaster, listeners: string | undefined, entity: unknown): boolean {
  if (dataSourceIn(runnerOf(broadcaster)).subscribers.length > 0) return false;
  if (listeners === undefined) return true;
  const metadata = entity as EntityMetadata & Partial<Record<string, unknown[]>>;
  return (
    metadata[listeners]?.length === 0 &&
    (listeners !== 'afterLoadListeners' || metadata.relations.length === 0)
  );
}

function tell(broadcaster: Broadcaster, base: Broadcaster, name: string, args: unknown[]): unknown {
  const scope = scopeOf(dataSourceIn(runnerOf(broadcaster)));
  if (name.includes('Transaction') && currentCall(scope)?.isSilent) return undefined;
  const broadcast = (): unknown => callMethod(base, name, args, broadcaster);
  const isInside = scope.mode !== 'declared' || ownStore(scope)?.scoping === 'scoped';
  return isInside ? asTrusted(broadcast) : broadcast();
}

const NOBODY_TOLD = Promise.resolve();

export const withTrustedListeners = extension<Broadcaster>((base) => {
  const events = new Map<unknown, { readonly listeners: string | undefined }>();
  const members: Record<string, (this: Broadcaster, ...args: unknown[]) => unknown> = {
    // TypeORM makes several promises for each event, and up to Node 22 `AsyncLocalStorage` makes every promise dear.
    broadcast(...args) {
      const event = events.get(args[0]);
      return event && isUnheard(this, event.listeners, args[1])
        ? NOBODY_TOLD
        : callMethod(base, 'broadcast', args, this);
    },
  };
  for (const name of Object.getOwnPropertyNames(base)) {
    const event = /^broadcast(\w+)Event$/.exec(name)?.[1];
    if (event === undefined) continue;
    const listeners = listenersOf(event);
    events.set(event, { listeners });
    members[name] = function (...args) {
      if (isUnheard(this, listeners, args[1])) return undefined;
      const asSender = event === 'AfterQuery' && senders.get(keyOf(runnerOf(this), args[2]));
      return asSender ? asSender(() => tell(this, base, name, args)) : tell(this, base, name, args);
    };
  }
  return members;
});
