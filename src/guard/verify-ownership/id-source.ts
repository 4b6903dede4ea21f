import type { MemberKey } from '../../method-security/reflection/declarations.js';
import {
  argumentIndex,
  argumentNames,
  parameterTypesOf,
  signatureOf,
} from '../../method-security/reflection/method-signature.js';
import {
  type Binding,
  bindingsOf,
  enhancersOf,
  NEST_KEYS,
  type RequestPart,
} from '../../method-security/reflection/nest-metadata.js';
import { nearestName, suggestion } from '../../support/nearest-name.js';
import { type Handler, parametersIn } from '../handlers/handler.js';
import { EACH, type IdPath, parseIdPath } from './id-path.js';

/** The method whose check needs an id. */
export interface SourcePlace {
  /** The prototype whose version of the method names the arguments. */
  readonly namesFrom: object;
  readonly key: MemberKey;
  readonly handler: Handler | undefined;
  readonly globalPrefix: string;
}

export interface ArgumentReader {
  readonly index: number;
  readonly path: IdPath;
  /** The argument is a whole request part, from which validation may have stripped the id. */
  readonly isWholePart: boolean;
  readonly isRest?: boolean;
}

/** Where a check's id is found. It is worked out once, at start-up. */
export interface IdSource {
  readonly text: string;
  /** Where it is in the request. Absent when only an argument has it. */
  readonly location: { readonly part: RequestPart; readonly path: IdPath } | undefined;
  /** Every argument through which the method gets it. */
  readonly readers: readonly ArgumentReader[];
  /** The method declares one value, so a list is malformed. */
  readonly isScalar: boolean;
  /**
   * Set if a pipe may turn what was sent into another id. It is `reshaped` if the id cannot even be read before the
   * pipe.
   */
  readonly piped: 'changed' | 'reshaped' | undefined;
  /** The method can also read the raw request. */
  readonly seesRequest: boolean;
}

export interface UnresolvedSource {
  readonly problem: string;
  /** The source is well formed, and this method just does not have it. */
  readonly isAbsent: boolean;
  /** A name that the method does have. */
  readonly alternative?: string | undefined;
}

const PART_NAMES = new Map<string, RequestPart>([
  ...(['params', 'query', 'body', 'headers', 'parent'] as const).map((part) => [part, part] as const),
  ['param', 'params'],
  ['args', 'body'],
  ['payload', 'body'],
]);

const PARTS_OF = {
  http: ['params', 'query', 'body', 'headers'],
  graphql: ['body', 'parent'],
  ws: ['body'],
  rpc: ['body'],
};

/** Nest's pipes that refuse a value or keep its meaning. */
const FAITHFUL_PIPES = /^(Parse(Int|Float|UUID|Enum|Bool)Pipe|ValidationPipe)$/;

function pipeName(pipe: unknown): string {
  return typeof pipe === 'function' ? pipe.name : (pipe?.constructor.name ?? '');
}

function pipeEffect({ namesFrom, key }: SourcePlace, bindings: readonly Binding[]): IdSource['piped'] {
  if (bindings.length === 0) return undefined;
  const names = [
    ...bindings.flatMap(({ pipes }) => pipes),
    ...enhancersOf({ prototype: namesFrom, key }, NEST_KEYS.pipes),
  ].map(pipeName);
  if (names.includes('ParseArrayPipe')) return 'reshaped';
  return names.every((name) => FAITHFUL_PIPES.test(name)) ? undefined : 'changed';
}

function declaresScalar({ namesFrom, key }: SourcePlace, readers: readonly ArgumentReader[]): boolean {
  const types = parameterTypesOf(namesFrom, key) as ({ name?: string } | undefined)[];
  // A rest parameter's declared type is that of its elements.
  return readers.some(
    ({ index, path, isRest }) =>
      !isRest && path.length === 0 && /^(String|Number|BigInt)$/.test(types[index]?.name ?? ''),
  );
}

function inRequest(text: string, part: RequestPart, path: IdPath, place: SourcePlace): IdSource {
  const all = bindingsOf(place.namesFrom, place.key, place.handler?.transport);
  const bindings = all.filter((binding) => binding.part === part && (binding.name ?? path[0]) === path[0]);
  const readers = bindings
    .map(({ index, name }) => ({
      index,
      path: name === undefined ? path : path.slice(1),
      isWholePart: name === undefined,
    }))
    .sort((first, second) => Number(first.isWholePart) - Number(second.isWholePart));
  return {
    text,
    location: { part, path },
    readers,
    isScalar: declaresScalar(place, readers),
    piped: pipeEffect(place, bindings),
    seesRequest: all.some((binding) => binding.part === 'request' || binding.part === undefined),
  };
}

function inArgument(text: string, index: number, path: IdPath, place: SourcePlace): IdSource {
  const isRest = signatureOf(place.namesFrom, place.key).restIndex === index;
  const readers = [{ index, path, isWholePart: false, isRest }];
  return {
    text,
    location: undefined,
    readers,
    isScalar: declaresScalar(place, readers),
    piped: undefined,
    seesRequest: false,
  };
}

function routeParametersOf({
  handler,
  globalPrefix,
}: Pick<SourcePlace, 'handler' | 'globalPrefix'>): string[] {
  return handler?.transport === 'http'
    ? [...new Set([globalPrefix, ...handler.paths].flatMap(parametersIn))]
    : [];
}

function absent(name: string, place: SourcePlace): UnresolvedSource {
  const { handler } = place;
  const parameters = routeParametersOf(place);
  const known = [...parameters, ...argumentNames(signatureOf(place.namesFrom, place.key))].filter(
    (it) => it !== name,
  );
  const where = handler
    ? `on ${handler.method} ${handler.paths.join(', ')}`
    : "among the method's parameters";
  const alternative = nearestName(name, known) ?? parameters.at(-1) ?? known.find((it) => /id$/i.test(it));
  return { problem: `finds no '${name}' ${where}.`, isAbsent: true, alternative };
}

function resolveName(name: string, place: SourcePlace): IdSource | UnresolvedSource {
  if (routeParametersOf(place).includes(name)) return inRequest(name, 'params', [name], place);
  const bindings = place.handler ? bindingsOf(place.namesFrom, place.key, place.handler.transport) : [];
  const named = bindings.filter((binding) => binding.name === name && binding.part !== 'params');
  const parts = [...new Set(named.map(({ part }) => part))].filter((part) =>
    PART_NAMES.has(part ?? ''),
  ) as RequestPart[];
  if (parts.length > 1) {
    return {
      problem: `could mean ${parts.map((part) => `'${part}.${name}'`).join(' or ')}.\nName one.`,
      isAbsent: false,
    };
  }
  if (parts[0] !== undefined) return inRequest(name, parts[0], [name], place);

  const index = signatureOf(place.namesFrom, place.key).parameters.indexOf(name);
  if (index < 0) return absent(name, place);
  const binding = bindings.find((candidate) => candidate.index === index);
  const part = PART_NAMES.get(binding?.part ?? '');
  if (binding === undefined || part === undefined) return inArgument(name, index, [], place);
  if (part === 'params' && !routeParametersOf(place).includes(binding.name ?? '')) return absent(name, place);
  return inRequest(name, part, binding.name === undefined ? [] : [binding.name], place);
}

function resolveArgument(
  text: string,
  [name = '', ...path]: IdPath,
  place: SourcePlace,
): IdSource | UnresolvedSource {
  const signature = signatureOf(place.namesFrom, place.key);
  const index = argumentIndex(signature, name);
  if (index !== undefined) return inArgument(text, index, path, place);
  const hint = suggestion(name, argumentNames(signature), '#').trim() || signature.unknownArgumentHint;
  return { problem: `reads #${name}, but the method has no such parameter.\n${hint}`, isAbsent: true };
}

export function resolveIdSource(text: unknown, place: SourcePlace): IdSource | UnresolvedSource {
  const steps = typeof text === 'string' ? parseIdPath(text.replace(/^#/, '')) : undefined;
  if (typeof text !== 'string' || steps === undefined) {
    return {
      problem: "has no usable source.\nWrite one such as 'id', 'body.items[].id' or '#dto.taskId'.",
      isAbsent: false,
    };
  }
  if (text.startsWith('#')) return resolveArgument(text, steps, place);
  const [first = '', ...path] = steps;
  if (path.length === 0) return resolveName(first, place);

  const part = PART_NAMES.get(first);
  const parts = place.handler ? PARTS_OF[place.handler.transport] : [];
  if (part === undefined || !parts.includes(part)) {
    const start =
      parts.length > 0 ? `Start with one of ${parts.join(', ')}; or` : 'This method is no handler:';
    return {
      problem: `cannot read '${first}' here.\n${start} name an argument, as in '#${text}'.`,
      isAbsent: part !== undefined,
    };
  }
  const [name = EACH] = path;
  if (part === 'params' && !routeParametersOf(place).includes(name)) return absent(name, place);
  return inRequest(text, part, part === 'headers' ? path.map((step) => step.toLowerCase()) : path, place);
}
