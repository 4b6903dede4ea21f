import type { Declaration } from '../../method-security/reflection/declarations.js';
import type { BeforeStep, Call, Refusal } from '../../method-security/steps/method-plan.js';
import { runBefore } from '../../method-security/steps/run-steps.js';
import { andThen, type MaybePromise } from '../../support/maybe-promise.js';
import type { Handler } from '../handlers/handler.js';
import { hasNoId, type Reading, readIdPath } from './id-path.js';
import type { IdSource } from './id-source.js';
import { type ParseRules, type RequestedRows, requestedRows } from './requested-rows.js';
import type { ResolvedCheck } from './resolved-check.js';
import { type GrantedRows, identityOf, type RowVerifier } from './row-verifier.js';
import { transportNamed } from '../transports/index.js';

/** A `@VerifiedEntity()` parameter. */
export interface RowTarget {
  readonly index: number;
  readonly takes: 'one' | 'list' | 'either';
}

export interface OwnershipStepParts {
  readonly declaration: Declaration;
  readonly check: ResolvedCheck;
  readonly handler: Handler | undefined;
  readonly targets: readonly RowTarget[];
  readonly verifier: RowVerifier;
  /** A pre filter may yet remove ids, so the guard must not judge them. */
  readonly isFiltered: boolean;
  rulesFor(call: Call): ParseRules;
}

const NOTHING: Reading = { values: [undefined], isList: false };

/**
 * One `@VerifyOwnership` on one method. The guard checks the id in the raw request (`runEarly`), and the method's
 * wrapper checks the id in the real arguments (`run`), with no second query if the two are the same.
 */
export class OwnershipStep implements BeforeStep {
  readonly async = true;
  readonly declaration: Declaration;
  readonly guardSettles: boolean;
  readonly fillsArguments: boolean;
  readonly runEarly: BeforeStep['runEarly'];
  private readonly sources: readonly IdSource[];
  private readonly readerCount: number;

  constructor(private readonly parts: OwnershipStepParts) {
    this.declaration = parts.declaration;
    this.sources = [...parts.check.key, ...parts.check.parents];
    this.readerCount = Math.max(1, ...this.sources.map(({ readers }) => readers.length));
    this.fillsArguments = parts.targets.length > 0;
    const isReadable =
      !parts.isFiltered && this.sources.every(({ location, piped }) => location && piped !== 'reshaped');
    this.guardSettles = isReadable && this.sources.every(({ piped }) => piped === undefined);
    this.runEarly = isReadable ? (call) => this.checkRequest(call) : undefined;
  }

  run(call: Call): MaybePromise<Refusal | undefined> {
    const { check, verifier } = this.parts;
    const rules = this.parts.rulesFor(call);
    const granted = this.grantedIn(call);
    // The method may get the id by several ways, and pipes may have changed each differently.
    const views: RequestedRows[] = [];
    for (let nth = 0; nth < this.readerCount; nth++)
      views.push(requestedRows(check, rules, (source) => this.readArgument(call, source, nth, rules)));
    if (call.precheck?.incoming !== undefined && this.sources.some(({ seesRequest }) => seesRequest)) {
      const raw = requestedRows(check, rules, (source) => this.readRequest(call, source));
      if (raw.kind === 'rows') views.push(raw);
    }
    const [first] = views;
    if (first?.kind === 'none' && this.awaitsUpload(call) && this.incomingPart(call, 'body') === undefined) {
      views.push({
        kind: 'malformed',
        message: 'The multipart body was not parsed, so its id cannot be checked',
      });
    }
    const steps = views.map((view) => ({
      run: () => verifier.verify(call.access, rules.lookup, view, granted),
    }));
    return andThen(runBefore(steps, call), (refusal) => {
      if (refusal === undefined && first !== undefined) this.fill(call, first, granted);
      return refusal;
    });
  }

  private checkRequest(call: Call): MaybePromise<Refusal | undefined> {
    const rules = this.parts.rulesFor(call);
    const requested = requestedRows(this.parts.check, rules, (source) => this.readRequest(call, source));
    const mayBecomeReadable = !this.guardSettles || this.awaitsUpload(call);
    if (requested.kind === 'malformed' && mayBecomeReadable) return undefined;
    return this.parts.verifier.verify(
      call.access,
      rules.lookup,
      requested,
      this.grantedIn(call),
      !this.guardSettles,
    );
  }

  private grantedIn({ precheck }: Call): GrantedRows {
    const granted = (precheck?.verified.get(this.declaration) ?? new Map()) as GrantedRows;
    precheck?.verified.set(this.declaration, granted);
    return granted;
  }

  /** Multipart fields are parsed by an interceptor, after every guard. */
  private awaitsUpload(call: Call): boolean {
    if (!this.sources.some(({ location }) => location?.part === 'body')) return false;
    const headers = this.incomingPart(call, 'headers') as Record<string, unknown> | undefined;
    return /^\s*multipart\//i.test(String(headers?.['content-type']));
  }

  private incomingPart({ precheck, access }: Call, part: NonNullable<IdSource['location']>['part']): unknown {
    const transport = this.parts.handler?.transport;
    const incoming =
      precheck?.incoming ?? (transport === 'http' && access.request ? [access.request] : undefined);
    return incoming && transportNamed(transport).part(incoming, part);
  }

  private readRequest(call: Call, { location }: IdSource): Reading {
    return location ? readIdPath(this.incomingPart(call, location.part), location.path) : NOTHING;
  }

  private readArgument(call: Call, source: IdSource, nth: number, rules: ParseRules): Reading {
    const reader = source.readers[nth] ?? source.readers[0];
    if (reader !== undefined) {
      const reading = readIdPath(
        reader.isRest ? call.args.slice(reader.index) : call.args[reader.index],
        reader.path,
      );
      if (!reader.isWholePart || !hasNoId(reading)) return reading;
      return nth > 0 ? this.readArgument(call, source, 0, rules) : this.readRequest(call, source);
    }
    // A direct call of a handler passes the row itself, and that row is what the method will act on.
    const passed = call.precheck?.incoming ? undefined : call.args[this.parts.targets[0]?.index ?? -1];
    return passed === undefined ? this.readRequest(call, source) : readIdPath(passed, []);
  }

  private fill({ args }: Call, requested: RequestedRows, granted: GrantedRows): void {
    if (!this.fillsArguments) return;
    const rows: (object | undefined)[] = [];
    if (requested.kind === 'rows') {
      const identities = requested.keys.map((key) => identityOf(key, requested.parents));
      for (const identity of identities.length > 1 ? new Set(identities) : identities)
        rows.push(granted.get(identity));
    }
    const isList = 'isList' in requested && requested.isList;
    for (const { index, takes } of this.parts.targets) {
      args[index] = takes === 'list' || (takes === 'either' && isList) ? rows : rows[0];
    }
  }
}
