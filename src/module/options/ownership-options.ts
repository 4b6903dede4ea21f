import type { Type } from '@nestjs/common';
import type { AuthenticationOptions } from '../../authentication/options/authentication-options.js';
import type { DecisionListener } from '../../authentication/context/app-security.js';
import type { ExpressionOptions } from '../../expression/environment.js';
import type { UnannotatedMode } from '../../guard/handlers/handler-status.js';
import type { RuleFunction } from '../../method-security/decorators/rules.decorator.js';
import type { ScopeMode } from '../../scope/data-source-scope.js';
import type { Authentication } from '../../support/caller.js';

/** Answers `hasPermission` in rules. Only `true` grants, and it is never asked about an anonymous caller. */
export interface PermissionEvaluator {
  /** Answers `hasPermission(target, permission)`. */
  hasPermission(
    authentication: Authentication,
    target: unknown,
    permission: unknown,
  ): boolean | PromiseLike<boolean>;
  /** Answers `hasPermission(id, 'Type', permission)`. Start-up stops if a rule needs this method and it is missing. */
  hasPermissionById?(
    authentication: Authentication,
    id: unknown,
    type: string,
    permission: unknown,
  ): boolean | PromiseLike<boolean>;
}

/** One rule for every method of a controller or provider that `match` accepts. */
export interface Pointcut {
  /** Whether the rule applies to this method of a controller or provider. */
  match(type: Type<unknown>, methodName: string): boolean;
  /** The rule, as `@PreAuthorize` takes it. */
  readonly preAuthorize: string | RuleFunction;
}

/** The options of `OwnershipModule.forRoot`. An unknown or malformed one stops start-up. */
export interface OwnershipOptions extends AuthenticationOptions {
  /** Which roles include others, as in `['ADMIN > MANAGER > USER']`. One string with a chain on each line works too. */
  readonly roleHierarchy?: string | readonly string[];
  /** Roles for which `isOwner()` is true. The rest of a rule and the tenant boundary still apply. */
  readonly bypassRoles?: readonly (string | number)[];
  /** Roles that the tenant boundary lets through. */
  readonly crossTenantRoles?: readonly (string | number)[];
  /** What becomes of a handler with no rule and no opt-out. Default `'warn'`. */
  readonly unannotated?: UnannotatedMode;
  /** What becomes of TypeORM calls outside `@Scoped()` and `ScopedRepository`. Default `'declared'`. */
  readonly scope?: ScopeMode;
  /** Globs for declared paths that need no caller: `*` is one segment, `**` any number. */
  readonly publicPaths?: readonly string[];
  /** Answers someone else's row with the same 404 as no row. */
  readonly hideExistence?: boolean;
  /** With `false`, the application places `OwnershipGuard` itself. */
  readonly globalGuard?: boolean;
  /** A provider class behind `hasPermission`. Default: the entity policies. */
  readonly permissionEvaluator?: Type<PermissionEvaluator>;
  /** Your own functions, types and variables for expressions. */
  readonly expressions?: ExpressionOptions;
  /** Rules for the methods that a function selects, with no decorator on them. */
  readonly pointcuts?: readonly Pointcut[];
  /** Called for each grant and denial. Its failure changes nothing. */
  readonly onDecision?: DecisionListener;
}

/** The class that `useClass` or `useExisting` names in `OwnershipModule.forRootAsync`. */
export interface OwnershipOptionsFactory {
  /** Gives the options. It is called once, at start-up. */
  createOwnershipOptions(): OwnershipOptions | Promise<OwnershipOptions>;
}

export const OWNERSHIP_OPTIONS = Symbol.for('nestjs-ownership:options');
