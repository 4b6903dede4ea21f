// The module
export { type OwnershipAsyncOptions, OwnershipModule } from './module/ownership.module.js';
export type {
  OwnershipOptions,
  OwnershipOptionsFactory,
  PermissionEvaluator,
  Pointcut,
} from './module/ownership-options.js';
export type {
  ClaimsOrUser,
  Identify,
  JwtAlgorithm,
  JwtClaimNames,
  JwtOptions,
  JwtPreset,
  JwtTokenSource,
} from './authentication/authentication-options.js';
export type { Decision, DecisionListener } from './authentication/realm.js';
export type { UnannotatedMode } from './guard/handler-status.js';
export type { ExpressionFunction, ExpressionOptions } from './expression/environment.js';

// The caller
export { type RunResult, SecurityContext } from './authentication/security-context.js';
export { AuthenticateWith } from './guard/authenticate-with.decorator.js';
export { CurrentUser } from './guard/current-user.decorator.js';
export { Public, type PublicOptions } from './method-security/public.decorator.js';
export type { Authentication, CallerId, Identity, Principal } from './support/caller.js';

// Entity policies
export type { ExplainedRule, Explanation } from './policy/asking/explanation.js';
export { Authorizer } from './policy/authorizer.js';
export { type Ownable, Owned, type OwnedOptions } from './policy/owned.decorator.js';
export { IgnoreOwnership } from './guard/ignore-ownership.decorator.js';
export { OwnershipGuard } from './guard/ownership.guard.js';
export { VerifiedEntity } from './guard/verified-entity.decorator.js';
export { VerifyOwnership, type VerifyOwnershipOptions } from './guard/verify-ownership.decorator.js';

// Method security
export type { AuthorizationDenial, AuthorizationDeniedHandler } from './method-security/denial-handler.js';
export { AuthorizeReturnObject, HandleAuthorizationDenied } from './method-security/output.decorator.js';
export { P } from './method-security/p.decorator.js';
export { RolesAllowed, Secured } from './method-security/roles.decorator.js';
export type { SecurityDecorator } from './method-security/rule-decorator.js';
export {
  PostAuthorize,
  PostFilter,
  PreAuthorize,
  PreFilter,
  type RuleFunction,
  type TypedRuleDecorator,
} from './method-security/rules.decorator.js';
export type { RuleContext, RuleRequest } from './support/rule-context.js';

// Lists and writes
export type { ScopeMode } from './scope/data-source-scope.js';
export { RunAsSystem, Scoped } from './method-security/scoped.decorator.js';
export {
  getScopedRepositoryToken,
  InjectScopedRepository,
} from './scope/entry/inject-scoped-repository.decorator.js';
export { ScopedRepository } from './scope/entry/scoped-repository.js';
export { OwnedResource, type Visibility } from './resource-controller/owned-resource.js';
export { OwnedResourceController } from './resource-controller/owned-resource.controller.js';
export type {
  OwnedResourceOptions,
  OwnedResourceRoutes,
  ResourcePage,
} from './resource-controller/owned-resource-routes.js';

// The audit
export { type AuditedRoute, auditRoutes } from './audit/audit-routes.js';
export type { RouteStatus } from './audit/route-status.js';

// Errors
export { AccessDeniedException, AuthenticationRequiredException } from './authentication/exceptions.js';
export { type ConfigProblem, OwnershipConfigError } from './support/config-error.js';
