import type { INestApplicationContext } from '@nestjs/common';
import { type InspectedRoute, inspectRoutes } from '../audit/routes/audit-routes.js';
import { auditedApplication } from '../audit/routes/audited-application.js';
import { pathParametersOf } from '../audit/routes/endpoints.js';
import type { EffectiveRules } from '../method-security/rules/effective-rules.js';
import type { OwnershipOptions } from '../module/options/ownership-options.js';
import { type OpenApiDocument, type Operation, operationsOf } from './document-operations.js';
import { declareParameters } from './id-parameters.js';
import { SecuritySchemes } from './security-schemes.js';

/** The options of `describeAuthorization`. */
export interface DescribeAuthorizationOptions {
  /** With `false`, the rules' text is left out, as for a published document. The locks and responses stay. */
  readonly includeRules?: boolean;
}

const HEADING = '**Authorization**';
const EARLIER_SECTION = /(^|\n\n)\*\*Authorization\*\*\n(\n- `.*)+$/;

/** Markdown and HTML mean nothing inside a code span, as long as no run of backticks in it can close it. */
function codeSpan(text: string): string {
  const longestRun = Math.max(0, ...(text.match(/`+/g) ?? []).map((run) => run.length));
  const fence = '`'.repeat(longestRun + 1);
  return `${fence}${text.replace(/[\s\u0085]+/g, ' ')}${fence}`;
}

function describeRules(operation: Operation, rules: readonly string[]): void {
  const own = operation.description?.replace(EARLIER_SECTION, '');
  const section = rules.length > 0 && `${HEADING}\n\n${rules.map((it) => `- ${codeSpan(it)}`).join('\n')}`;
  const description = [own, section].filter(Boolean).join('\n\n');
  if (description !== '') operation.description = description;
  else delete operation.description;
}

/** True when something other than a missing caller can refuse the call. */
function hasRules({ rules, mode }: EffectiveRules): boolean {
  return rules.length > 0 || mode === 'Scoped';
}

function describeLock(
  operation: Operation,
  effective: EffectiveRules,
  schemes: SecuritySchemes,
  hasDefault: boolean,
): void {
  const { isPublic, prefersCaller, callerSource } = effective;
  const usesCaller = !isPublic || hasRules(effective) || prefersCaller || callerSource !== undefined;
  if (isPublic ? operation.security : operation.security?.length) return;
  const required = usesCaller ? schemes.requirementsFor(callerSource) : [];
  // In OpenAPI, an empty requirement makes the others optional.
  if (required.length > 0) operation.security = isPublic ? [{}, ...required] : required;
  else if (hasDefault) operation.security = [];
}

function describeRefusals(
  operation: Operation,
  { route, endpoint, protection }: InspectedRoute,
  options: OwnershipOptions,
): void {
  const refusals: Record<string, { description: string }> = {};
  const isDenied = route.status === 'unannotated' && (options.unannotated ?? 'warn') !== 'warn';
  if (
    !protection.effective.isPublic ||
    hasRules(protection.effective) ||
    protection.effective.callerSource?.kind === 'AuthenticateWith'
  )
    refusals[401] = { description: 'The credentials are missing or not valid.' };
  if (hasRules(protection.effective) || isDenied)
    refusals[403] = { description: 'The caller may not do this.' };
  const namesScopedRow = protection.effective.mode === 'Scoped' && pathParametersOf(endpoint).length > 0;
  if (protection.checks.length > 0 || namesScopedRow) refusals[404] = { description: 'It was not found.' };
  operation.responses = { ...refusals, ...operation.responses };
}

/**
 * Adds the security schemes, and to each operation its lock, its rules and the responses 401, 403 and 404.
 * What the document already says is kept. It changes `document` and returns it.
 */
export function describeAuthorization<Document extends OpenApiDocument>(
  app: Pick<INestApplicationContext, 'get'>,
  document: Document,
  { includeRules = true }: DescribeAuthorizationOptions = {},
): Document {
  if (typeof (document as Partial<Document> | undefined)?.paths !== 'object')
    throw new TypeError('describeAuthorization needs the result of SwaggerModule.createDocument().');
  const application = auditedApplication(app);
  const operations = operationsOf(document, inspectRoutes(application));
  const schemes = new SecuritySchemes(document, application);

  for (const { operation, path, inspected } of operations) {
    const { route, protection } = inspected;
    describeLock(operation, protection.effective, schemes, Boolean(document.security?.length));
    declareParameters(operation, path, document.paths[path], protection.checks);
    describeRefusals(operation, inspected, application.options);
    describeRules(operation, includeRules ? route.rules : []);
  }
  return document;
}
