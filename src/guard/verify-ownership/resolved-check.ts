import type { Declaration } from '../../method-security/reflection/declarations.js';
import type { AppliedRule } from '../../method-security/rules/effective-rules.js';
import { signatureOf } from '../../method-security/reflection/method-signature.js';
import { entityName } from '../../policy/schema/data-sources.js';
import { configError } from '../../support/config-error.js';
import { suggestion } from '../../support/nearest-name.js';
import type { Handler } from '../handlers/handler.js';
import {
  type ArgumentReader,
  type IdSource,
  resolveIdSource,
  type SourcePlace,
  type UnresolvedSource,
} from './id-source.js';
import type { OwnershipCheck } from '../decorators/verify-ownership.decorator.js';

/** A `@VerifyOwnership` with its sources found on one method. It needs no database. */
export interface ResolvedCheck extends OwnershipCheck {
  /** The decorator as written. */
  readonly text: string;
  /** The properties that identify the row, if that is not its primary key. */
  readonly by: readonly string[] | undefined;
  readonly key: readonly IdSource[];
  /** The sources of the parents' ids, in the order of `options.belongsTo`. */
  readonly parents: readonly IdSource[];
}

export function checkOf(declaration: Declaration): OwnershipCheck {
  return (declaration as { check: OwnershipCheck }).check;
}

function isColumnMap(source: unknown): source is Readonly<Record<string, string>> {
  return typeof source === 'object' && source !== null;
}

export function describeCheck({ entity, source }: Pick<OwnershipCheck, 'entity' | 'source'>): string {
  const pairs = Object.entries(isColumnMap(source) ? source : {}).map(
    ([column, from]) => `${column}: '${from}'`,
  );
  const written = typeof source === 'string' ? `'${source}'` : `{ ${pairs.join(', ')} }`;
  return `@VerifyOwnership(${entityName(entity)}, ${written})`;
}

/** The action that a check asks about. It is `undefined` for `@All()`, where each request's HTTP method decides. */
export function actionOf({ options }: OwnershipCheck, handler: Handler | undefined): string | undefined {
  return options.action ?? (handler?.method === 'ALL' ? undefined : defaultAction(handler?.method));
}

export function defaultAction(method: string | undefined): string {
  if (method === 'DELETE') return 'delete';
  return ['GET', 'HEAD', 'QUERY', 'FIELD', 'REFERENCE'].includes(method ?? '') ? 'read' : 'update';
}

const OPTION_NAMES = ['action', 'by', 'optional', 'belongsTo', 'relations', 'withDeleted', 'dataSource'];

function isUnresolved(source: IdSource | UnresolvedSource): source is UnresolvedSource {
  return 'problem' in source;
}

/**
 * Finds a check's sources on one method. It gives nothing for a class's optional check if the method takes no such id.
 */
export function resolveCheck(
  where: string,
  { declaration, origin, namesFrom }: AppliedRule,
  place: Omit<SourcePlace, 'namesFrom'>,
): ResolvedCheck | undefined {
  const check = checkOf(declaration);
  const { source, options } = check;
  const text = describeCheck(check);
  const fail = (message: string): never => {
    throw configError(where, `${origin === 'class' ? "The class's " : ''}${text} ${message}`);
  };
  for (const [name, value] of Object.entries(options)) {
    if (!OPTION_NAMES.includes(name)) fail(`has no option '${name}'.${suggestion(name, OPTION_NAMES)}`);
    if (value === '') fail(`has an empty '${name}'.`);
  }
  const isComposite = isColumnMap(source);
  if (isComposite && options.by !== undefined) fail("names its columns already, so it takes no 'by'.");
  if (isComposite && Object.keys(source).length === 0) fail('names no column.');

  const hasDefault = ({ index, path }: ArgumentReader): boolean =>
    path.length === 0 && signatureOf(namesFrom, place.key).defaults.includes(index);
  const resolve = (from: string): IdSource | UnresolvedSource =>
    resolveIdSource(from, { ...place, namesFrom });
  const key = (isComposite ? Object.values(source) : [source]).map(resolve);
  const mayBeAbsent = origin === 'class' && options.optional === true;
  if (mayBeAbsent && key.every((part) => isUnresolved(part) && part.isAbsent)) return undefined;

  const parents = Object.values(options.belongsTo ?? {}).map(resolve);
  const unresolved = [...key, ...parents].find(isUnresolved);
  if (unresolved !== undefined) {
    const { problem, alternative, isAbsent } = unresolved;
    const isTheKey = !isComposite && unresolved === key[0];
    const lines = [problem];
    if (alternative !== undefined) {
      lines.push(
        isTheKey
          ? `Use ${describeCheck({ ...check, source: alternative })}.`
          : `Did you mean '${alternative}'?`,
      );
    } else if (isAbsent && !problem.includes('\n')) {
      lines.push("Say where the id is, as in 'query.id', 'body.id' or '#dto.id'.");
    }
    if (origin === 'class' && isAbsent)
      lines.push('If this method takes no id, mark it @IgnoreOwnership(), or make the check optional.');
    fail(lines.join('\n'));
  }
  if (options.optional === true && (key as IdSource[]).some(({ readers }) => readers.some(hasDefault))) {
    fail(
      'is optional, but its parameter has a default value, which would go unchecked.\nRemove one of the two.',
    );
  }
  const by = isComposite ? Object.keys(source) : options.by === undefined ? undefined : [options.by];
  return { ...check, text, by, key: key as IdSource[], parents: parents as IdSource[] };
}
