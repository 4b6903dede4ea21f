import { Readable } from 'node:stream';
import type { Authentication, Identity } from '../support/caller.js';
import { Problems } from '../support/config-error.js';
import { andThen, isPromise, type MaybePromise } from '../support/maybe-promise.js';
import type { AuthenticationOptions, AuthenticationRequest } from './options/authentication-options.js';
import { isUsableId, toAuthentication } from './identity/authentication.js';
import { expectScheme } from './refusals/challenge.js';
import { AccessDeniedException, AuthenticationRequiredException } from './refusals/exceptions.js';
import { type Claims, IdentityMapping, USER_LAYOUT } from './identity/identity-mapping.js';
import { readJwtSettings } from './tokens/jwt-settings.js';
import { reportingKeyOutages } from './tokens/key-provider.js';
import { EMPTY, isEmpty, textList } from './options/option-values.js';
import { StrategyDirectory } from './passport/passport-registry.js';
import { badCredentials, causeOf, EXPIRED } from './refusals/rejection.js';
import { type PassportStrategy, runStrategy } from './passport/run-strategy.js';
import { meaningOfFailure } from './strategy-failure.js';
import { ThrottledLog } from './refusals/throttled-log.js';
import { lacksScheme, tokenIn, type TokenSource } from './tokens/token-sources.js';
import { TokenVerifier } from './tokens/token-verifier.js';

type Found = MaybePromise<Authentication | undefined>;
type IdentifyCall = (claimsOrUser: unknown) => MaybePromise<Identity | null | undefined>;

interface Jwt {
  readonly sources: readonly TokenSource[];
  /** The first scheme that `tokenFrom` names, which a 401 asks the client to use. */
  readonly scheme: string | undefined;
  readonly verifier: TokenVerifier;
  readonly mapping: IdentityMapping;
}

/** Finds out who is calling: from a token, through Passport strategies, or from `request.user`. */
export class Authenticator {
  /** True when the caller comes from `request.user`, because neither `jwt` nor `strategies` is set. */
  readonly readsRequestUser: boolean;
  /** Doubts about the options, which start-up writes to the log. */
  readonly warnings: readonly string[];

  private readonly log = new ThrottledLog();
  private readonly users = new IdentityMapping(USER_LAYOUT, this.log);
  private readonly jwt: Jwt | undefined;
  private readonly identify: IdentifyCall | undefined;
  private readonly strategyNames: readonly string[];
  private readonly strategies = new Map<string, PassportStrategy>();
  private readonly postponed: (() => void)[] = [];
  private providerInstances: (() => Iterable<object>) | undefined;

  constructor(options: AuthenticationOptions) {
    const problems = new Problems();
    const read = <T>(name: keyof AuthenticationOptions, parse: () => T): T | undefined => {
      if (!isEmpty(options[name])) return problems.attempt(parse);
      if (name in options) problems.add(name, EMPTY);
      return undefined;
    };
    const settings = read('jwt', () => options.jwt && readJwtSettings(options.jwt, problems));
    if (!isEmpty(options.jwt) && !options.jwt) problems.add('jwt', 'must be an object, or be left out.');
    this.strategyNames = read('strategies', () => textList(options.strategies, 'strategies')) ?? [];
    this.identify = read('identify', () => options.identify as IdentifyCall);
    if (this.identify !== undefined && typeof this.identify !== 'function') {
      problems.add('identify', 'must be a function from claims or a user to an identity.');
    }
    problems.throwIfAny();

    this.jwt = settings && {
      sources: settings.tokenFrom,
      scheme: settings.tokenFrom.find(({ scheme }) => scheme !== undefined)?.scheme,
      verifier: new TokenVerifier(settings, this.log),
      mapping: new IdentityMapping(settings.layout, this.log),
    };
    this.warnings = settings?.warnings ?? [];
    this.readsRequestUser = this.jwt === undefined && this.strategyNames.length === 0;
  }

  /** Finds the named strategies among the application's providers, so call it once those exist. */
  bindStrategies(providerInstances: () => Iterable<object>, problems: Problems): void {
    this.providerInstances = providerInstances;
    this.requireStrategies(this.strategyNames, 'strategies', problems);
    for (const check of this.postponed.splice(0)) check();
  }

  /** Adds a problem at `where` for each name that is not a strategy of this application. */
  requireStrategies(names: readonly string[], where: string, problems: Problems): void {
    const check = (): void => {
      for (const name of names) problems.attempt(() => this.strategyNamed(name, where));
    };
    if (this.providerInstances === undefined) this.postponed.push(check);
    else check();
  }

  /**
   * Finds the request's caller. It gives `undefined` when no credentials were sent, and throws 401 for bad ones. A
   * failure of the server is never a 401. Nothing is written to the response, since the guard answers in its
   * transport's form. With `strategyNames`, only those strategies are asked, whatever the module's options say.
   */
  authenticate(request: AuthenticationRequest, strategyNames?: readonly string[]): Found {
    try {
      const found =
        strategyNames === undefined && this.readsRequestUser
          ? this.fromRequestUser(request)
          : this.fromCredentials(request, strategyNames);
      return isPromise(found) ? found.catch((error: unknown) => this.refuse(error)) : found;
    } catch (error) {
      return this.refuse(error);
    }
  }

  private strategyNamed(name: string, where: string): PassportStrategy {
    let strategy = this.strategies.get(name);
    if (strategy !== undefined) return strategy;
    if (this.providerInstances === undefined)
      throw new Error(`The strategy '${name}' cannot run before app.init() has ended.`);
    strategy = reportingKeyOutages(new StrategyDirectory(this.providerInstances()).get(name, where));
    this.strategies.set(name, strategy);
    return strategy;
  }

  private refuse(error: unknown): never {
    if (error instanceof AuthenticationRequiredException || error instanceof AccessDeniedException) {
      this.log.write(
        error.reason === EXPIRED ? 'debug' : 'warn',
        `Credentials were refused: ${error.reason}.`,
      );
    }
    throw error;
  }

  private fromRequestUser(request: AuthenticationRequest): Found {
    // On Fastify, Nest's middleware gets Node's own request, and so sets the user on `request.raw`.
    const user =
      request.user ?? (request.raw instanceof Readable && (request.raw as AuthenticationRequest).user);
    return user ? this.fromUser(user) : undefined;
  }

  private fromCredentials(request: AuthenticationRequest, names: readonly string[] | undefined): Found {
    const found = names === undefined ? this.fromToken(request) : this.fromStrategies(request, names);
    return andThen(found, (authentication) => {
      if (authentication !== undefined) request.user = authentication.principal;
      return authentication;
    });
  }

  private fromToken(request: AuthenticationRequest): Found {
    const { jwt, strategyNames } = this;
    if (jwt === undefined) return this.fromStrategies(request, strategyNames);
    const { scheme } = jwt;
    if (scheme !== undefined && scheme !== 'Bearer') expectScheme(request, scheme);
    const token = tokenIn(request, jwt.sources);
    if (token === undefined) {
      const failure =
        scheme !== undefined && lacksScheme(request)
          ? badCredentials(`the token needs '${scheme} ' before it`)
          : undefined;
      return this.fromStrategies(request, strategyNames, failure);
    }
    // A token that `jwt` cannot verify may be one that a strategy knows.
    const tryStrategies = (error: unknown): Found =>
      this.fromStrategies(request, strategyNames, error as Error);
    let claims: MaybePromise<Claims>;
    try {
      claims = jwt.verifier.verify(token);
    } catch (error) {
      return tryStrategies(error);
    }
    if (!isPromise(claims)) return this.fromClaims(claims, jwt.mapping);
    return claims.then((verified) => this.fromClaims(verified, jwt.mapping), tryStrategies);
  }

  private fromStrategies(request: AuthenticationRequest, names: readonly string[], failure?: Error): Found {
    const [name] = names;
    if (name === undefined) {
      if (failure !== undefined) throw failure;
      return undefined;
    }
    const strategy = this.strategyNamed(name, 'strategies');
    return andThen(runStrategy(strategy, request), (outcome) => {
      if (outcome.kind === 'success') return this.fromUser(outcome.user);
      if (outcome.kind === 'error') throw outcome.error;
      const latest = outcome.kind === 'fail' ? meaningOfFailure(name, strategy, outcome, request) : undefined;
      // Credentials that one strategy could not check may be good, so its outage outranks another's refusal.
      const isFault = latest !== undefined && !(latest instanceof AuthenticationRequiredException);
      if (isFault)
        this.log.write(
          'error',
          `The strategy '${name}' could not check the credentials: ${causeOf(latest.cause)}`,
        );
      return this.fromStrategies(request, names.slice(1), isFault ? latest : (failure ?? latest));
    });
  }

  private fromClaims(claims: Claims, mapping: IdentityMapping): Found {
    if (this.identify === undefined) return toAuthentication(mapping.ofToken(claims));
    // This throws for a token with no id. On TypeORM 0.3, `identify` would find the first user by an undefined id.
    mapping.tokenId(claims);
    return this.identified(this.identify(claims));
  }

  private fromUser(user: unknown): Found {
    if (this.identify === undefined) return toAuthentication(this.users.ofUser(user));
    if (!user || this.users.hasEmptyId(user)) throw badCredentials("the user's id is empty");
    return this.identified(this.identify(user));
  }

  private identified(result: ReturnType<IdentifyCall>): Found {
    return andThen(result, (identity) => {
      if (!identity) throw badCredentials('identify found no such caller');
      if (!isUsableId(identity.id)) throw badCredentials('identify gave an identity with no usable id');
      return toAuthentication(identity);
    });
  }
}
