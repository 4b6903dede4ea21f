// The module and its options
export { type OwnershipAsyncOptions, OwnershipModule } from './module/ownership.module.js';
export type {
  OwnershipOptions,
  OwnershipOptionsFactory,
  PermissionEvaluator,
  Pointcut,
} from './module/options/ownership-options.js';
export type {
  ClaimsOrUser,
  Identify,
  JwtAlgorithm,
  JwtClaimNames,
  JwtOptions,
  JwtPreset,
  JwtTokenSource,
} from './authentication/options/authentication-options.js';
export type { Decision, DecisionListener } from './authentication/context/app-security.js';
export type { UnannotatedMode } from './guard/handlers/handler-status.js';
export type { ExpressionFunction, ExpressionOptions } from './expression/environment.js';

// The caller
export { type RunResult, SecurityContext } from './authentication/context/security-context.js';
export { AuthenticateWith } from './guard/decorators/authenticate-with.decorator.js';
export { CurrentUser } from './guard/decorators/current-user.decorator.js';
export { Public, type PublicOptions } from './method-security/decorators/public.decorator.js';
export type { Authentication, CallerId, Identity, Principal } from './support/caller.js';

// Entity policies
export type { ExplainedRule, Explanation } from './policy/asking/explanation.js';
export { Authorizer } from './policy/authorizer.js';
export { type Ownable, Owned, type OwnedOptions } from './policy/declaration/owned.decorator.js';
export { IgnoreOwnership } from './guard/decorators/ignore-ownership.decorator.js';
export { OwnershipGuard } from './guard/ownership.guard.js';
export { VerifiedEntity } from './guard/decorators/verified-entity.decorator.js';
export {
  VerifyOwnership,
  type VerifyOwnershipOptions,
} from './guard/decorators/verify-ownership.decorator.js';

// Method security
export type {
  AuthorizationDenial,
  AuthorizationDeniedHandler,
} from './method-security/steps/denial-handler.js';
export {
  AuthorizeReturnObject,
  HandleAuthorizationDenied,
} from './method-security/decorators/output.decorator.js';
export { P } from './method-security/decorators/p.decorator.js';
export { RolesAllowed, Secured } from './method-security/decorators/roles.decorator.js';
export type { SecurityDecorator } from './method-security/decorators/rule-decorator.js';
export {
  PostAuthorize,
  PostFilter,
  PreAuthorize,
  PreFilter,
  type RuleFunction,
  type TypedRuleDecorator,
} from './method-security/decorators/rules.decorator.js';
export type { RuleContext, RuleRequest } from './support/rule-context.js';

// Lists and writes
export type { ScopeMode } from './scope/data-source-scope.js';
export { RunAsSystem, Scoped } from './method-security/decorators/scoped.decorator.js';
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
export { type AuditedRoute, auditRoutes } from './audit/routes/audit-routes.js';
export type { RouteStatus } from './audit/routes/route-status.js';

// Errors
export {
  AccessDeniedException,
  AuthenticationRequiredException,
} from './authentication/refusals/exceptions.js';
export { type ConfigProblem, OwnershipConfigError } from './support/config-error.js';
