import type { Problems } from '../../support/config-error.js';
import { suggestion } from '../../support/nearest-name.js';
import type { OwnershipOptions } from './ownership-options.js';

type Expectation = readonly [isValid: (value: unknown) => boolean, expected: string];

const isFunction = (value: unknown): boolean => typeof value === 'function';
const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null;
const listOf =
  (isItem: (item: unknown) => boolean) =>
  (value: unknown): boolean =>
    Array.isArray(value) && value.every(isItem);
const isText = (value: unknown): boolean => typeof value === 'string' && value.trim() !== '';

const CHECKED_ELSEWHERE: Expectation = [() => true, ''];
const FLAG: Expectation = [(value) => typeof value === 'boolean', 'true or false'];
const ROLES: Expectation = [
  listOf((role) => isText(role) || Number.isSafeInteger(role)),
  "a list of role names, such as ['ADMIN']",
];

function isExpressions(value: unknown): boolean {
  return (
    isObject(value) &&
    Object.entries(value).every(
      ([name, part]) => ['functions', 'types', 'variables'].includes(name) && isObject(part),
    ) &&
    Object.values(value.functions ?? {}).every(isFunction)
  );
}

function isPointcut(value: unknown): boolean {
  return (
    isObject(value) &&
    isFunction(value.match) &&
    (isText(value.preAuthorize) || isFunction(value.preAuthorize))
  );
}

const EXPECTATIONS: Record<keyof OwnershipOptions, Expectation> = {
  jwt: CHECKED_ELSEWHERE,
  strategies: CHECKED_ELSEWHERE,
  identify: CHECKED_ELSEWHERE,
  roleHierarchy: [
    (value) => isText(value) || Array.isArray(value),
    "text or a list, such as ['ADMIN > USER']",
  ],
  bypassRoles: ROLES,
  crossTenantRoles: ROLES,
  unannotated: [
    (value) => value === 'warn' || value === 'deny' || value === 'fail',
    "'warn', 'deny' or 'fail'",
  ],
  scope: [
    (value) => value === 'declared' || value === 'report' || value === 'always',
    "'declared', 'report' or 'always'",
  ],
  publicPaths: [listOf(isText), "a list of paths, such as ['/health']"],
  hideExistence: FLAG,
  globalGuard: FLAG,
  permissionEvaluator: [isFunction, 'a provider class'],
  expressions: [isExpressions, '{ functions, types, variables }, each an object, and the functions callable'],
  pointcuts: [listOf(isPointcut), 'a list of { match: (type, methodName) => boolean, preAuthorize }'],
  onDecision: [isFunction, 'a function'],
};

/** Leaving one of these options out is the strict choice, so `undefined` in its place does no harm. */
const SAFE_WHEN_UNSET = [
  'roleHierarchy',
  'bypassRoles',
  'crossTenantRoles',
  'publicPaths',
  'globalGuard',
  'expressions',
  'onDecision',
];

/** Reports what is wrong, and gives the options without those parts, so that start-up can look for more. */
export function validateOptions(given: unknown, problems: Problems): OwnershipOptions {
  if (!isObject(given)) {
    problems.add('OwnershipModule', 'The options must be an object.');
    return {};
  }
  const valid = Object.entries(given).filter(([name, value]) => {
    if (!Object.hasOwn(EXPECTATIONS, name)) {
      problems.add(
        name,
        `is not an option of OwnershipModule.${suggestion(name, Object.keys(EXPECTATIONS))}`,
      );
      return false;
    }
    const [isValid, expected] = EXPECTATIONS[name as keyof OwnershipOptions];
    if (isValid(value)) return true;
    if (value !== undefined) problems.add(name, `must be ${expected}.`);
    else if (!SAFE_WHEN_UNSET.includes(name))
      problems.add(name, `is present but empty.\nMake it ${expected}, or leave it out.`);
    return false;
  });
  return Object.fromEntries(valid);
}
