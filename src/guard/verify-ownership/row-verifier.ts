import type { AppSecurity } from '../../authentication/context/app-security.js';
import type { Access } from '../../authentication/context/security-store.js';
import { Refusal } from '../../method-security/steps/method-plan.js';
import type { RowLookup, RowOutcome, ValidId } from '../../policy/lookup/row-lookup.contract.js';
import type { MaybePromise } from '../../support/maybe-promise.js';
import { TickBatcher } from '../../support/tick-batcher.js';
import { badId, noSuchRow } from './ownership-failures.js';
import type { RequestedRows } from './requested-rows.js';

type Key = readonly ValidId[];

/** The rows granted so far in one call, by `identityOf`. A row is `undefined` when it was not loaded. */
export type GrantedRows = Map<string, object | undefined>;

export function identityOf(key: Key, parents: Key): string {
  if (key.length === 1 && parents.length === 0) return key[0]?.text ?? '';
  return JSON.stringify([...key, ...parents].map(({ text }) => text));
}

export interface VerifierSettings {
  readonly appSecurity: AppSecurity;
  /** `Class.method`. */
  readonly target: string;
  /** The decorator as written. */
  readonly rule: string;
  readonly hideExistence: boolean;
  /**
   * Whether checks are gathered into one query, since GraphQL calls a field's resolver once for each item of a list.
   */
  readonly batches: boolean;
}

/** Asks the database about the rows that are not granted yet, and turns its answer into a grant, 403 or 404. */
export class RowVerifier {
  private readonly batcher = new TickBatcher<Key, RowOutcome>();

  constructor(private readonly settings: VerifierSettings) {}

  /**
   * Throws 400 and 404, but returns a denial, so that a denial handler can take it. With `mayChange`, a missing row is
   * not yet an error, since a pipe may still change the id.
   */
  verify(
    access: Access,
    lookup: RowLookup,
    requested: RequestedRows,
    granted: GrantedRows,
    mayChange = false,
  ): MaybePromise<Refusal | undefined> {
    if (requested.kind === 'none') return undefined;
    if (requested.kind === 'malformed') throw badId(requested.message);
    if (requested.kind === 'impossible') throw this.notFound(access, 'no row can have this id');

    const { parents } = requested;
    const open = new Map<string, Key>();
    for (const key of requested.keys) {
      const identity = identityOf(key, parents);
      if (!granted.has(identity)) open.set(identity, key);
    }
    if (open.size === 0) return undefined;
    return this.ask(access, lookup, [...open.values()], parents).then((outcomes) => {
      const { appSecurity, target, rule, hideExistence } = this.settings;
      const denied = outcomes.find((outcome) => outcome.verdict === 'denied');
      if (denied !== undefined && hideExistence) throw this.notFound(access, denied.reason);
      if (denied !== undefined) return new Refusal(rule, denied.reason);
      if (mayChange && outcomes.some(({ verdict }) => verdict === 'missing')) return undefined;
      [...open.keys()].forEach((identity, index) => {
        const outcome = outcomes[index];
        if (outcome?.verdict !== 'granted') throw this.notFound(access, 'there is no such row');
        granted.set(identity, outcome.row);
      });
      appSecurity.grant(access.caller, target, rule);
      return undefined;
    });
  }

  private ask(access: Access, lookup: RowLookup, keys: readonly Key[], parents: Key): Promise<RowOutcome[]> {
    if (!this.settings.batches) return lookup.check(access, keys, parents);
    const identity = [access.caller, access.request, access.system, lookup, identityOf([], parents)];
    return this.batcher.add(identity, keys, (all) => lookup.check(access, all, parents));
  }

  private notFound({ caller }: Access, reason: string): Error {
    const { appSecurity, target, rule } = this.settings;
    appSecurity.report(false, caller, target, rule, reason);
    return noSuchRow();
  }
}
