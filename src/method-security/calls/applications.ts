// Wrappers belong to classes, which applications share. This is how a call finds its own application.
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

/** Serves calls under the test kit on objects that no application made. */
const standalone = new MethodSecurity({
  appSecurity: new AppSecurity(new RoleHierarchy()),
  environment: { callTrusted },
  findProvider: () => undefined,
  additionsFor: () => NO_ADDITIONS,
  ownershipSteps: needsApplication,
});
applications.byAppSecurity.set(standalone.appSecurity, standalone);

/** `claim` is called when needed, since a compiled testing module is used without ever being initialized. */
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

/** For a provider whose instances cannot be listed, such as a request-scoped one. */
export function claimClass(security: MethodSecurity, prototype: object): void {
  applications.revision++;
  applications.byClass.set(prototype, security);
}

/** Changes whenever an instance may have got another application. */
export function revisionOfClaims(): number {
  return applications.revision;
}

/** True for a provider that lives as long as its application. */
export function isClaimed(instance: unknown): boolean {
  return applications.byInstance.has(instance as object);
}

/** `undefined` where no application is known. */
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
