import { processWide } from '../../support/process-wide.js';
import type { RuleContext } from '../../support/rule-context.js';

export type MemberKey = string | symbol;
export type Method = (this: unknown, ...args: unknown[]) => unknown;
export type AnyRule = string | ((context: RuleContext) => unknown);

/** What one decorator says. Its `kind` is the decorator's name. Arguments are validated at start-up. */
export type Declaration =
  | { readonly kind: 'PreAuthorize' | 'PostAuthorize' | 'PostFilter'; readonly rule: AnyRule }
  | { readonly kind: 'PreFilter'; readonly rule: AnyRule; readonly filterTarget: string | undefined }
  | { readonly kind: 'Secured' | 'RolesAllowed'; readonly names: readonly (string | number)[] }
  // `check` is `unknown` here because its type names entities, which only the guard's folder knows.
  | { readonly kind: 'VerifyOwnership'; readonly check: unknown }
  | { readonly kind: 'VerifiedEntity'; readonly index: number; readonly entity: unknown }
  | { readonly kind: 'AuthorizeReturnObject' }
  | { readonly kind: 'HandleAuthorizationDenied'; readonly handler: unknown }
  | { readonly kind: 'P'; readonly index: number; readonly name: string }
  | { readonly kind: 'Scoped' | 'RunAsSystem' }
  | { readonly kind: 'Public'; readonly ignoresCredentials: boolean }
  | { readonly kind: 'CallerOptional' }
  | { readonly kind: 'AuthenticateWith'; readonly strategies: readonly string[] }
  | { readonly kind: 'IgnoreOwnership'; readonly reason: string | undefined };

export type Kind = Declaration['kind'];
export type DeclarationOf<K extends Kind> = Declaration & { readonly kind: K };

interface Declared {
  readonly onClass: Declaration[];
  readonly onMembers: Map<MemberKey, Declaration[]>;
}

// Declarations are kept by prototype and key, not on the function, which other decorators may replace.
const registry = processWide('declarations', () => new WeakMap<object, Declared>());
const NONE: readonly Declaration[] = [];

/** Records a decorator. `holder` is a prototype, or the class for a static method. No `key` means the whole class. */
export function declare(holder: object, key: MemberKey | undefined, declaration: Declaration): void {
  let declared = registry.get(holder);
  if (declared === undefined) registry.set(holder, (declared = { onClass: [], onMembers: new Map() }));
  if (key !== undefined && !declared.onMembers.has(key)) declared.onMembers.set(key, []);
  // Decorators run bottom-up; rules should run in the order in which they are read.
  (key === undefined ? declared.onClass : declared.onMembers.get(key))?.unshift(declaration);
}

export function declaredOnClass(prototype: object): readonly Declaration[] {
  return registry.get(prototype)?.onClass ?? NONE;
}

export function declaredOnMember(holder: object, key: MemberKey): readonly Declaration[] {
  return registry.get(holder)?.onMembers.get(key) ?? NONE;
}

export function declaredMembers(holder: object): Iterable<MemberKey> {
  return registry.get(holder)?.onMembers.keys() ?? [];
}

export function hasDeclarations(holder: object): boolean {
  return registry.has(holder);
}

export function ofKind<K extends Kind>(declarations: readonly Declaration[], kind: K): DeclarationOf<K>[] {
  return declarations.filter((declaration): declaration is DeclarationOf<K> => declaration.kind === kind);
}

/** The declaration as it was written, for logs and the audit. */
export function describeDeclaration(declaration: Declaration): string {
  if ('rule' in declaration) {
    const { kind, rule } = declaration;
    return `@${kind}(${typeof rule === 'function' ? rule.name || 'function' : `"${rule}"`})`;
  }
  if (declaration.kind === 'Public' && declaration.ignoresCredentials)
    return '@Public({ ignoreCredentials: true })';
  const names =
    'names' in declaration ? declaration.names : 'strategies' in declaration ? declaration.strategies : [];
  const written = names.map((name) => (typeof name === 'string' ? `'${name}'` : name));
  return `@${declaration.kind}(${written.join(', ')})`;
}
