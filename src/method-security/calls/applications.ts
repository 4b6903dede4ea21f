// A method's wrapper belongs to its class, which several applications in one process may share, each with other
// options. So an application claims its providers here, and a call looks up which application its instance belongs to.
import { AppSecurity } from '../../authentication/context/app-security.js';
import { RoleHierarchy } from '../../authentication/identity/role-hierarchy.js';
import { callTrusted } from '../../authentication/context/run-with.js';
import { processWide } from '../../support/process-wide.js';
import { NO_ADDITIONS } from '../rules/effective-rules.js';
import { MethodSecurity, needsApplication } from '../method-security.js';

const applications = processWide('applications', () => ({
  byAppSecurity: new WeakMap<AppSecurity, MethodSecurity>(),
  byInstance: new WeakMap<object, MethodSecurity[]>(),
  byClass: new WeakMap<object, MethodSecurity>(),
  unclaimed: new Set<WeakRef<() => void>>(),
  revision: 0,
}));

/** Serves calls under `withMockUser` on objects that no application made, such as a service made with `new`. */
const standalone = new MethodSecurity({
  appSecurity: new AppSecurity(new RoleHierarchy()),
  environment: { callTrusted },
  findProvider: () => undefined,
  additionsFor: () => NO_ADDITIONS,
  ownershipSteps: needsApplication,
});
applications.byAppSecurity.set(standalone.appSecurity, standalone);

/**
 * Makes an application known. `claim` registers its providers, and is called at the first look-up, since a compiled
 * testing module may be used without ever being initialized.
 */
export function registerApplication(security: MethodSecurity, claim: () => void): void {
  applications.revision++;
  applications.byAppSecurity.set(security.appSecurity, security);
  for (const entry of applications.unclaimed)
    if (entry.deref() === undefined) applications.unclaimed.delete(entry);
  applications.unclaimed.add(new WeakRef(claim));
}

export function claimInstance(security: MethodSecurity, instance: object): void {
  applications.revision++;
  const owners = applications.byInstance.get(instance) ?? [];
  if (!owners.includes(security)) applications.byInstance.set(instance, [security, ...owners]);
}

/** Claims a whole class, for a provider whose instances cannot be listed, such as a request-scoped one. */
export function claimClass(security: MethodSecurity, prototype: object): void {
  applications.revision++;
  applications.byClass.set(prototype, security);
}

/** A number that changes with each claim, so that a wrapper knows when to look its application up again. */
export function revisionOfClaims(): number {
  return applications.revision;
}

/** True for a provider that lives as long as its application. */
export function isClaimed(instance: unknown): boolean {
  return applications.byInstance.has(instance as object);
}

/** The application's `AppSecurity`, or `undefined` for an object that no application made. */
export function appSecurityOf(security: MethodSecurity): AppSecurity | undefined {
  return security === standalone ? undefined : security.appSecurity;
}

export function methodSecurityOf(appSecurity: AppSecurity): MethodSecurity {
  return applications.byAppSecurity.get(appSecurity) ?? standalone;
}

/** True when the instance is a provider of some other application, and not of this one. */
export function belongsElsewhere(instance: unknown, appSecurity: AppSecurity): boolean {
  const owners = applications.byInstance.get(instance as object);
  return (
    owners !== undefined &&
    owners[0]?.appSecurity !== appSecurity &&
    !owners.some((owner) => owner.appSecurity === appSecurity)
  );
}

export function securityOfInstance(instance: unknown, prototype: object): MethodSecurity {
  if (applications.unclaimed.size > 0) {
    const claims = [...applications.unclaimed];
    applications.unclaimed.clear();
    for (const claim of claims) claim.deref()?.();
  }
  return (
    applications.byInstance.get(instance as object)?.[0] ?? applications.byClass.get(prototype) ?? standalone
  );
}
