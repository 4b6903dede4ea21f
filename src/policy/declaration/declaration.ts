import type { EntityMetadata } from 'typeorm';
import { Problems } from '../../support/config-error.js';
import { nearestName, suggestion } from '../../support/nearest-name.js';
import { holderOf, memberOf } from '../schema/members.js';
import { declarationsFor, type OwnedOptions } from './owned.decorator.js';

export const STANDARD_ACTIONS: readonly string[] = ['read', 'create', 'update', 'delete', 'transfer'];
const OPTIONS = ['owner', 'tenant', 'rules', 'afterUpdate', 'fields', 'shared'];

/** The name of `afterUpdate`, of `shared`, or of a field's rule. It goes wherever an action's name does, and the `@` tells the two apart. */
export type ExtraRule = `@${string}`;

export const AFTER_UPDATE = '@afterUpdate';
export const SHARED = '@shared';

export function fieldRule(path: string, kind: 'read' | 'write'): ExtraRule {
  return `@fields.${path}.${kind}`;
}

/** An entity's policy as text, with what it inherits and the defaults filled in. */
export interface Declaration {
  readonly owners: readonly string[];
  readonly tenant: string | undefined;
  readonly rules: ReadonlyMap<string, string>;
  /** The actions whose rule is not the default. */
  readonly written: readonly string[];
  /** The property paths in `fields`. */
  readonly fields: readonly string[];
  readonly extraRules: ReadonlyMap<string, string>;
}

const isText = (value: unknown): value is string => typeof value === 'string' && value.trim() !== '';
const isRecord = (value: unknown): boolean =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

function conventionalOwner(metadata: EntityMetadata): string | undefined {
  return ['ownerId', 'owner'].find((name) => {
    const member = memberOf(holderOf(metadata), name);
    if (member === undefined || member.kind === 'embedded') return false;
    // The parent in a single-table hierarchy lists its children's columns too.
    const declarer: unknown = member.kind === 'column' ? member.column.target : member.relation.target;
    const { target } = metadata;
    return !(
      typeof declarer === 'function' &&
      typeof target === 'function' &&
      declarer.prototype instanceof target
    );
  });
}

function* mistakesInFields(fields: OwnedOptions['fields']): Iterable<string> {
  const example = `{ read: "hasRole('HR')" }`;
  if (!isRecord(fields)) yield `@Owned's fields must be an object, as in { salary: ${example} }.`;
  for (const [path, rules] of Object.entries(fields && isRecord(fields) ? fields : {})) {
    const given = rules && isRecord(rules) ? Object.entries(rules) : [];
    if (given.length === 0) yield `the field '${path}' needs a read or a write rule, as in ${example}.`;
    for (const [kind, rule] of given) {
      if (kind !== 'read' && kind !== 'write')
        yield `the field '${path}' has a rule named '${kind}'.\nA field has only read and write.`;
      else if (!isText(rule))
        yield `the ${kind} rule of the field '${path}' must be an expression, and not empty.`;
    }
  }
}

function* mistakesIn(options: OwnedOptions): Iterable<string> {
  if (!isRecord(options)) {
    yield "@Owned takes an object, as in @Owned({ owner: 'ownerId' }).";
    return;
  }
  for (const name of Object.keys(options)) {
    if (!OPTIONS.includes(name)) yield `@Owned has no option '${name}'.${suggestion(name, OPTIONS)}`;
  }
  const owners = [options.owner].flat();
  if ('owner' in options && (owners.length === 0 || !owners.every(isText))) {
    yield "@Owned's owner must be a property path, or a list of them, and not empty.";
  }
  if ('tenant' in options && !isText(options.tenant)) yield "@Owned's tenant must be a property path.";
  for (const name of ['afterUpdate', 'shared'] as const)
    if (name in options && !isText(options[name]))
      yield `@Owned's ${name} must be an expression, and not empty.`;
  if ('fields' in options) yield* mistakesInFields(options.fields);
  const { rules } = options;
  if ('rules' in options && !isRecord(rules)) {
    yield "@Owned's rules must be an object, as in { read: 'isAuthenticated()' }.";
    return;
  }
  for (const [action, rule] of Object.entries(rules ?? {})) {
    if (!isText(rule)) yield `the ${action} rule must be an expression, and not empty.`;
    const lowerCase = action.toLowerCase();
    if (action !== lowerCase && STANDARD_ACTIONS.includes(lowerCase)) {
      yield `the rule named '${action}' would not be used for '${lowerCase}'.\nWrite it in lower case.`;
    }
  }
}

/** A later layer replaces only the rules that it states, so a subclass's `write` keeps the inherited `read`. */
function extraRulesIn(layers: readonly OwnedOptions[], fields: readonly string[]): Map<string, string> {
  const rules = new Map<string, string>();
  const set = (name: ExtraRule, text: string | undefined): unknown =>
    text !== undefined && rules.set(name, text);
  for (const layer of layers) {
    set(AFTER_UPDATE, layer.afterUpdate);
    set(SHARED, layer.shared);
    for (const [path, field] of Object.entries(layer.fields ?? {}))
      for (const kind of ['read', 'write'] as const) set(fieldRule(path, kind), field?.[kind]);
  }
  for (const path of fields)
    if (!rules.has(fieldRule(path, 'write')))
      set(fieldRule(path, 'write'), rules.get(fieldRule(path, 'read')));
  return rules;
}

/** `undefined` for an entity that has neither `@Owned` nor an owner by convention. */
export function declarationOf(metadata: EntityMetadata): Declaration | undefined {
  const layers = declarationsFor(metadata);
  const problems = new Problems();
  for (const layer of layers) for (const mistake of mistakesIn(layer)) problems.add(metadata.name, mistake);
  problems.throwIfAny();

  const owner = layers.findLast((layer) => layer.owner)?.owner ?? conventionalOwner(metadata);
  if (layers.length === 0 && owner === undefined) return undefined;
  const tenant = layers.findLast((layer) => layer.tenant)?.tenant;
  const written = layers.flatMap((layer) => Object.entries(layer.rules ?? {}) as [string, string][]);
  if (owner === undefined && tenant === undefined && written.length === 0) {
    problems.add(
      metadata.name,
      "@Owned names no owner, tenant or rule.\nAdd one, as in { owner: 'author' }.",
    );
    problems.throwIfAny();
  }
  const byDefault = owner === undefined && tenant !== undefined ? 'isAuthenticated()' : 'isOwner()';
  const defaults = STANDARD_ACTIONS.map((action): [string, string] => [action, byDefault]);
  const fields = [...new Set(layers.flatMap((layer) => Object.keys(layer.fields ?? {})))];
  return {
    owners: [owner ?? []].flat(),
    tenant,
    rules: new Map([...defaults, ...written]),
    written: written.map(([action]) => action),
    fields,
    extraRules: extraRulesIn(layers, fields),
  };
}

export function isSameDeclaration(first: Declaration | undefined, second: Declaration | undefined): boolean {
  const print = (declaration?: Declaration): string =>
    JSON.stringify(declaration ? [declaration, [...declaration.rules], [...declaration.extraRules]] : null);
  return print(first) === print(second);
}

/** A rule named 'udpate' is a valid action of the application's own, and leaves 'update' at its default. */
export function likelyMisspellings({ written }: Declaration): string[] {
  const sorted = (name: string): string => name.split('').sort().join('');
  const unwritten = STANDARD_ACTIONS.filter((action) => !written.includes(action));
  return written.flatMap((action) => {
    const meant = STANDARD_ACTIONS.includes(action) ? undefined : nearestName(action, unwritten);
    // Too many real verbs are two letters away from 'read'.
    const isLikely = meant === 'read' ? sorted(action) === sorted(meant) : meant?.[0] === action[0];
    return isLikely
      ? `the rule '${action}' is not used for '${meant}', which keeps its default. Is it misspelt?`
      : [];
  });
}
