import { inspect } from 'node:util';
import type { Handler } from '../../guard/handlers/handler.js';
import {
  checkOf,
  describeCheck,
  resolveCheck,
  type ResolvedCheck,
} from '../../guard/verify-ownership/resolved-check.js';
import { chainOf } from '../../method-security/reflection/class-members.js';
import {
  declaredOnClass,
  declaredOnMember,
  describeDeclaration,
} from '../../method-security/reflection/declarations.js';
import {
  type Additions,
  type AppliedRule,
  type EffectiveRules,
  effectiveRules,
} from '../../method-security/rules/effective-rules.js';
import type { AuditedApplication } from './audited-application.js';
import { type ParameterRead, readsOfCheck, readsOfRule } from './parameter-reads.js';

/** What guards one handler, whichever of its paths is called. */
export interface Protection {
  readonly effective: EffectiveRules;
  /** The decorators as written, in the order of enforcement. */
  readonly rules: readonly string[];
  /** The `@VerifyOwnership` checks that have an id here. */
  readonly checks: readonly ResolvedCheck[];
  readonly reads: ReadonlySet<ParameterRead>;
  /** Why no caller is needed. `base-class` is `@CallerOptional()`, where the entity's policy decides instead. */
  readonly openedBy: 'decorator' | 'publicPaths' | 'base-class' | undefined;
}

function describeRule({ declaration, origin }: AppliedRule): string {
  if (declaration.kind !== 'VerifyOwnership')
    return `${describeDeclaration(declaration)}${origin === 'pointcut' ? ' by pointcut' : ''}`;
  const check = checkOf(declaration);
  const { action, by, optional, belongsTo, withDeleted } = check.options;
  const shown = Object.entries({ action, by, optional, belongsTo, withDeleted }).filter(([, value]) => value);
  if (shown.length === 0) return describeCheck(check);
  const options = inspect(Object.fromEntries(shown), { breakLength: Infinity });
  return `${describeCheck(check).slice(0, -1)}, ${options})`;
}

function openerOf({ prototype, key }: Handler, { onPublicPath }: Additions): Protection['openedBy'] {
  if (onPublicPath) return 'publicPaths';
  const nearest = chainOf(prototype)
    .flatMap((link) => [...declaredOnMember(link, key), ...declaredOnClass(link)])
    .find(({ kind }) => kind === 'Public' || kind === 'CallerOptional');
  return nearest?.kind === 'CallerOptional' ? 'base-class' : 'decorator';
}

/** Throws an `OwnershipConfigError` for a rule that cannot be read. */
export function protectionOf(
  handler: Handler,
  additions: Additions,
  { config, options }: AuditedApplication,
): Protection {
  const { prototype, key, name } = handler;
  const effective = effectiveRules(prototype, key, additions);
  const place = { key, handler, globalPrefix: config.getGlobalPrefix() };
  const checks = effective.rules
    .filter(({ declaration }) => declaration.kind === 'VerifyOwnership')
    .flatMap((applied) => resolveCheck(name, applied, place) ?? []);
  return {
    effective,
    rules: [
      ...(effective.callerSource ? [describeDeclaration(effective.callerSource)] : []),
      ...effective.rules.map(describeRule),
      ...(effective.mode ? [`@${effective.mode}()`] : []),
    ],
    checks,
    reads: new Set([
      ...checks.flatMap((check) => readsOfCheck(handler, check)),
      ...effective.rules.flatMap((applied) => readsOfRule(handler, applied, options.expressions?.functions)),
    ]),
    openedBy: effective.isPublic ? openerOf(handler, additions) : undefined,
  };
}
