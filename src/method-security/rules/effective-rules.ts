import { chainOf, descriptorOf, methodOf } from '../reflection/class-members.js';
import {
  type Declaration,
  declaredOnClass,
  declaredOnMember,
  type DeclarationOf,
  type Kind,
  type MemberKey,
  ofKind,
} from '../reflection/declarations.js';
import { bindingsOf, hasHandlers, isLifecycleHook, transportOf } from '../reflection/nest-metadata.js';
import { isInheritedCopy } from '../reflection/wrapped-methods.js';

/** The order in which rules are enforced. No other place decides it. */
const RULE_ORDER = [
  'PreFilter',
  'PreAuthorize',
  'Secured',
  'RolesAllowed',
  'VerifyOwnership',
  'PostFilter',
  'PostAuthorize',
  'AuthorizeReturnObject',
] as const;

export type RuleDeclaration = DeclarationOf<(typeof RULE_ORDER)[number]>;

export interface AppliedRule {
  readonly declaration: RuleDeclaration;
  /** The prototype whose version of the method gives the rule its argument names. */
  readonly namesFrom: object;
  readonly origin: 'method' | 'class' | 'pointcut';
}

/** The decorator that says how a method's body runs. */
export type Mode = 'Scoped' | 'RunAsSystem';

/** `@AuthenticateWith`, or a `@Public` that ignores credentials. */
export type CallerSource = DeclarationOf<'AuthenticateWith' | 'Public'>;

export interface EffectiveRules {
  readonly rules: readonly AppliedRule[];
  readonly mode: Mode | undefined;
  /** Where a handler's caller comes from, if not from the module's options. */
  readonly callerSource: CallerSource | undefined;
  /** True when the method needs no caller. */
  readonly isPublic: boolean;
  /** True for a public method that may give a known caller more than an anonymous one. */
  readonly prefersCaller: boolean;
  readonly ignored: DeclarationOf<'IgnoreOwnership'> | undefined;
  readonly onDenied: DeclarationOf<'HandleAuthorizationDenied'> | undefined;
  readonly verifiedEntities: readonly DeclarationOf<'VerifiedEntity'>[];
}

/** What an application's options add to a method's decorators. */
export interface Additions {
  readonly onPublicPath: boolean;
  readonly pointcuts: readonly DeclarationOf<'PreAuthorize'>[];
}

export const NO_ADDITIONS: Additions = { onPublicPath: false, pointcuts: [] };

function nearest<K extends Kind>(
  chain: readonly object[],
  kind: K,
  declaredOn: (link: object) => readonly Declaration[],
): { link: object; found: DeclarationOf<K>[] } | undefined {
  for (const link of chain) {
    const found = ofKind(declaredOn(link), kind);
    if (found.length > 0) return { link, found };
  }
  return undefined;
}

/**
 * The nearest class's rules of a kind, and those of every ancestor that already has the method: a subclass
 * can add to what its parent demands of a method, but not take from it.
 */
function classRules(
  chain: readonly object[],
  key: MemberKey,
  kind: RuleDeclaration['kind'],
): RuleDeclaration[] {
  const rules = new Set<RuleDeclaration>();
  chain.forEach((link, depth) => {
    if (depth > 0 && descriptorOf(link, key) === undefined) return;
    for (const rule of nearest(chain.slice(depth), kind, declaredOnClass)?.found ?? []) rules.add(rule);
  });
  return [...rules];
}

/**
 * Finds whether a method is `@Scoped()` or `@RunAsSystem()`. `@Scoped()` is inherited as a rule is, and `@Public()`
 * does not lift it, since a public route would then give every row. `@RunAsSystem()` opens a method, so an override
 * drops it.
 */
function modeOf(chain: readonly object[], sinceAuthor: readonly object[], key: MemberKey): Mode | undefined {
  const [prototype] = chain as [object];
  const nearestMode = (declaredOn: (link: object) => readonly Declaration[]): Mode | undefined =>
    chain.flatMap((link): Mode[] => {
      const has = (kind: Mode): boolean => ofKind(declaredOn(link), kind).length > 0;
      if (has('Scoped')) return ['Scoped'];
      return has('RunAsSystem') && sinceAuthor.includes(link) ? ['RunAsSystem'] : [];
    })[0];
  const onMethod = nearestMode((link) => declaredOnMember(link, key));
  const onClass = nearestMode(declaredOnClass);
  if (onMethod !== undefined || onClass === undefined) return onMethod;
  if (methodOf(prototype, key) === undefined) return undefined;
  if (isLifecycleHook(prototype, key)) return onClass === 'Scoped' ? undefined : onClass;
  const parent = chain[1];
  const isScopedInParent = parent !== undefined && effectiveRules(parent, key).mode === 'Scoped';
  return isScopedInParent ? 'Scoped' : onClass;
}

/**
 * Finds where a handler's caller comes from, and whether it needs one. A method's decorators outrank `publicPaths`,
 * which outranks a class's. An override keeps its parent's `@AuthenticateWith`, but not its `@Public()`.
 */
function callersOf(
  chain: readonly object[],
  sinceAuthor: readonly object[],
  key: MemberKey,
  onPublicPath: boolean,
): { source: CallerSource | undefined; isOpen: boolean } {
  const declaredBy = (declaredOn: (link: object) => readonly Declaration[]): CallerSource[] =>
    chain.flatMap((link) => [
      ...(sinceAuthor.includes(link) ? ofKind(declaredOn(link), 'Public') : []),
      ...ofKind(declaredOn(link), 'AuthenticateWith'),
    ]);
  const onMethod = declaredBy((link) => declaredOnMember(link, key));
  const nearestFirst = [...onMethod, ...declaredBy(declaredOnClass)];
  const nearestPublic = nearestFirst.find(({ kind }) => kind === 'Public');
  return {
    source: nearestFirst.find(
      (it) => it.kind === 'AuthenticateWith' || (it === nearestPublic && it.ignoresCredentials),
    ),
    // A nearer `@AuthenticateWith` ends `@Public()`, or a log-in route in a public class would run for a wrong
    // password.
    isOpen: (onPublicPath && onMethod.length === 0) || nearestFirst[0]?.kind === 'Public',
  };
}

/** An override keeps its parent's `@VerifiedEntity()` parameters, but for those that it binds to something else. */
function verifiedEntitiesOf(chain: readonly object[], key: MemberKey): DeclarationOf<'VerifiedEntity'>[] {
  const declared = nearest(chain, 'VerifiedEntity', (link) => declaredOnMember(link, key));
  if (declared === undefined || declared.link === chain[0]) return declared?.found ?? [];
  const bindings = bindingsOf(chain[0] ?? declared.link, key);
  return declared.found.filter(({ index }) => bindings.every((binding) => binding.index !== index));
}

/** Settles inheritance and class-level decorators: everything that holds for `prototype[key]`. */
export function effectiveRules(prototype: object, key: MemberKey, additions = NO_ADDITIONS): EffectiveRules {
  const chain = chainOf(prototype);
  const onMember = (link: object): readonly Declaration[] => declaredOnMember(link, key);

  // An override keeps the rules that it inherits, but not what opens a method, such as `@Public()`. That counts only in
  // `sinceAuthor`: the class that wrote the method's body, and its subclasses.
  const author = chain.findIndex((link) => Object.hasOwn(link, key) && !isInheritedCopy(link, key));
  const sinceAuthor = author < 0 ? chain : chain.slice(0, author + 1);
  const own = sinceAuthor.flatMap(onMember);
  const ownOrClass = [...own, ...sinceAuthor.flatMap(declaredOnClass)];
  // Most methods have one decorator, so nothing is looked for that is written nowhere in the chain.
  const written = new Set<Kind>();
  for (const link of chain)
    for (const { kind } of [...onMember(link), ...declaredOnClass(link)]) written.add(kind);

  const { source, isOpen } =
    written.has('Public') || written.has('AuthenticateWith')
      ? callersOf(chain, sinceAuthor, key, additions.onPublicPath)
      : { source: undefined, isOpen: additions.onPublicPath };
  const publicMethod = isOpen && (additions.onPublicPath || ofKind(own, 'Public').length > 0);
  const classApplies = !publicMethod && !isLifecycleHook(prototype, key);
  const classOwnershipApplies = (): boolean =>
    ofKind(own, 'IgnoreOwnership').length === 0 &&
    methodOf(prototype, key) !== undefined &&
    (transportOf(prototype, key) !== undefined || !hasHandlers(prototype));

  if (additions.pointcuts.length > 0) written.add('PreAuthorize');
  const rules: AppliedRule[] = [];
  const apply = (
    declarations: readonly RuleDeclaration[],
    origin: AppliedRule['origin'],
    namesFrom = prototype,
  ): void => {
    for (const declaration of declarations) rules.push({ declaration, namesFrom, origin });
  };
  for (const kind of RULE_ORDER) {
    if (!written.has(kind)) continue;
    const onMethod = nearest(chain, kind, onMember);
    if (kind === 'PreAuthorize') apply(additions.pointcuts, 'pointcut');
    if (classApplies && (kind === 'VerifyOwnership' || onMethod === undefined)) {
      const onClass = classRules(chain, key, kind);
      if (onClass.length > 0 && (kind !== 'VerifyOwnership' || classOwnershipApplies()))
        apply(onClass, 'class');
    }
    if (onMethod !== undefined) apply(onMethod.found, 'method', onMethod.link);
  }

  const denialHandlers = written.has('HandleAuthorizationDenied')
    ? (nearest(chain, 'HandleAuthorizationDenied', onMember) ??
      nearest(chain, 'HandleAuthorizationDenied', declaredOnClass))
    : undefined;
  return {
    rules,
    mode: written.has('Scoped') || written.has('RunAsSystem') ? modeOf(chain, sinceAuthor, key) : undefined,
    callerSource: source,
    isPublic: isOpen || ofKind(ownOrClass, 'CallerOptional').length > 0,
    prefersCaller: ofKind(own, 'CallerOptional').length > 0,
    ignored: ofKind(ownOrClass, 'IgnoreOwnership')[0],
    onDenied: denialHandlers?.found[0],
    verifiedEntities: written.has('VerifiedEntity') ? verifiedEntitiesOf(chain, key) : [],
  };
}
