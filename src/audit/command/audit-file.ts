import { membersOf } from '../../guard/application-classes.js';
import { OWNERSHIP_OPTIONS, type OwnershipOptions } from '../../module/options/ownership-options.js';
import { type AuditedRoute, inspectRoutes } from '../routes/audit-routes.js';
import { type AuditedPolicy, policiesOf } from '../policies/audited-policies.js';
import { type AuditCommand, CommandError } from './command-line.js';
import { watchConfigValidation } from './config-validation.js';
import { suspendConnections } from './no-network.js';
import { readEntities } from './read-entities.js';
import { withOptions } from './read-options.js';
import { loadRootModule } from './root-module.js';
import { scanModules } from './scan-modules.js';

export async function auditFile(
  path: string,
  command: AuditCommand,
  warn: (text: string) => void,
): Promise<AuditedRoute[]> {
  const connectionAttempt = suspendConnections();
  await watchConfigValidation(path, command.skipOptions, warn);
  const scanned = await scanModules(path, await loadRootModule(path, command.exportName), command);

  const provider = [...membersOf(scanned.modules)].find(({ node }) => node.token === OWNERSHIP_OPTIONS);
  const audit = (options: OwnershipOptions): AuditedRoute[] =>
    inspectRoutes({ ...scanned, options }).map(({ route }) => route);
  const routes =
    provider === undefined || command.skipOptions
      ? audit({})
      : await withOptions(scanned.modules, provider.node, connectionAttempt, audit);
  // An empty table would let a build pass on the wrong file.
  if (routes.length === 0)
    throw new CommandError(`The module in ${path} has no routes. Is it the root module?`);
  if (provider === undefined) warn('The module does not import OwnershipModule.forRoot(), so no guard runs.');
  else if (command.skipOptions) warn('The options were skipped, so publicPaths and pointcuts do not count.');
  return routes;
}

export async function auditPolicies(
  path: string,
  command: AuditCommand,
  warn: (text: string) => void,
): Promise<AuditedPolicy[]> {
  const connectionAttempt = suspendConnections();
  await watchConfigValidation(path, command.skipOptions, warn);
  const { modules } = await scanModules(path, await loadRootModule(path, command.exportName), command);
  const policies = policiesOf(await readEntities(path, modules, command.skipOptions, connectionAttempt));
  if (policies.length === 0)
    throw new CommandError(`The module in ${path} has no entities. Is it the root module?`);
  if (command.skipOptions)
    warn("The options were skipped, so an entity that only TypeORM's options name is missing.");
  return policies;
}
