import type { AppSecurity } from '../../authentication/context/app-security.js';
import type { Environment } from '../../expression/environment.js';
import type { DataSources } from '../schema/data-sources.js';

export interface PolicySettings {
  readonly appSecurity: AppSecurity;
  readonly environment: Environment;
  readonly dataSources: DataSources;
  readonly bypassRoles: readonly string[];
  readonly crossTenantRoles: readonly string[];
  readonly hideExistence: boolean;
}
