import type { INestApplicationContext } from '@nestjs/common';
import { type InspectedRoute, inspectRoutes } from '../audit/audit-routes.js';
import { auditedApplication } from '../audit/audited-application.js';
import { pathParametersOf } from '../audit/endpoints.js';
import type { EffectiveRules } from '../method-security/effective-rules.js';
import type { OwnershipOptions } from '../module/ownership-options.js';
import { type OpenApiDocument, type Operation, operationsOf } from './document-operations.js';

export interface DescribeAuthorizationOptions {
  /** `false` leaves the rules' text out of a document that is published. The locks and responses stay. */
  readonly includeRules?: boolean;
}

const HEADING = '**Authorization**';
const EARLIER_SECTION = /(^|\n\n)\*\*Authorization\*\*\n(\n- `.*)+$/;

/** The name of the document's bearer scheme, which is added if there is none. */
function bearerSchemeOf(document: OpenApiDocument): string {
  const schemes = ((document.components ??= {}).securitySchemes ??= {}) as Record<
    string,
    { scheme?: string }
  >;
  const existing = Object.keys(schemes).find((name) => schemes[name]?.scheme?.toLowerCase() === 'bearer');
  if (existing !== undefined) return existing;
  let name = 'bearer';
  while (name in schemes) name += '_';
  Object.assign(schemes, { [name]: { type: 'http', scheme: 'bearer', bearerFormat: 'JWT' } });
  return name;
}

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

/** Swagger learns them from `@Param()`, which a handler that takes only `@VerifiedEntity()` does not have. */
function declarePathParameters(
  operation: Operation,
  path: string,
  pathItem: Pick<Operation, 'parameters'> = {},
): void {
  const declared = [...(pathItem.parameters ?? []), ...(operation.parameters ?? [])];
  if (declared.some(({ $ref }) => $ref !== undefined)) return;
  for (const name of path.match(/(?<=\{)[^}]+/g) ?? []) {
    if (declared.some((parameter) => parameter.in === 'path' && parameter.name === name)) continue;
    (operation.parameters ??= []).push({ name, in: 'path', required: true, schema: { type: 'string' } });
  }
}

/** Something other than a missing caller can refuse the call. */
function hasRules({ rules, mode }: EffectiveRules): boolean {
  return rules.length > 0 || mode === 'Scoped';
}

function describeRefusals(
  operation: Operation,
  { route, endpoint, protection }: InspectedRoute,
  options: OwnershipOptions,
): void {
  const refusals: Record<string, { description: string }> = {};
  const isDenied = route.status === 'unannotated' && (options.unannotated ?? 'warn') !== 'warn';
  if (!protection.effective.isPublic || hasRules(protection.effective))
    refusals[401] = { description: 'The credentials are missing or not valid.' };
  if (hasRules(protection.effective) || isDenied)
    refusals[403] = { description: 'The caller may not do this.' };
  const namesScopedRow = protection.effective.mode === 'Scoped' && pathParametersOf(endpoint).length > 0;
  if (protection.checks.length > 0 || namesScopedRow) refusals[404] = { description: 'It was not found.' };
  operation.responses = { ...refusals, ...operation.responses };
}

/**
 * Adds the bearer scheme, and to each operation its lock, its rules and the responses 401, 403 and 404.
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
  const scheme = bearerSchemeOf(document);

  for (const { operation, path, inspected } of operations) {
    const { route, protection } = inspected;
    const required = document.security?.length ? structuredClone(document.security) : [{ [scheme]: [] }];
    if (!protection.effective.isPublic) {
      if (!operation.security?.length) operation.security = required;
    } else if (hasRules(protection.effective) || protection.effective.prefersCaller) {
      // The empty requirement makes the others optional.
      operation.security ??= [{}, ...required];
    } else if (document.security?.length) {
      operation.security ??= [];
    }
    declarePathParameters(operation, path, document.paths[path]);
    describeRefusals(operation, inspected, application.options);
    describeRules(operation, includeRules ? route.rules : []);
  }
  return document;
}
