// Swagger learns of a parameter from `@Param()` or `@Query()`, which a handler that takes only
// `@VerifiedEntity()` does not have. A generated client could then not send the id.
import { EACH, type IdPath } from '../guard/verify-ownership/id-path.js';
import type { ResolvedCheck } from '../guard/verify-ownership/resolved-check.js';
import type { Operation } from './document-operations.js';

interface Schema {
  type: string;
  items?: Schema;
  properties?: Record<string, Schema>;
}

/** The schema of a value that has an id at `path`, added to what `known` says of it. */
function schemaFor([step, ...rest]: IdPath, known?: Schema): Schema {
  if (step === undefined) return { type: 'string' };
  if (step === EACH) return { type: 'array', items: schemaFor(rest, known?.items) };
  return {
    type: 'object',
    properties: { ...known?.properties, [step]: schemaFor(rest, known?.properties?.[step]) },
  };
}

export function declareParameters(
  operation: Operation,
  template: string,
  pathItem: Pick<Operation, 'parameters'> | undefined,
  checks: readonly ResolvedCheck[],
): void {
  const declare = (place: string, [name = '', ...path]: IdPath, required: boolean): void => {
    const declared = [...(pathItem?.parameters ?? []), ...(operation.parameters ?? [])];
    const isSame = (other = ''): boolean => (place === 'header' ? other.toLowerCase() : other) === name;
    if (declared.some((it) => it.$ref !== undefined || (it.in === place && isSame(it.name)))) return;
    const schema = schemaFor(path);
    const style = schema.type === 'object' && { style: 'deepObject' };
    (operation.parameters ??= []).push({ name, in: place, required, schema, ...style });
  };
  for (const name of template.match(/(?<=\{)[^}]+/g) ?? []) declare('path', [name], true);

  let body: Schema | undefined;
  let needsBody = false;
  for (const { key, parents, options } of checks) {
    const required = options.optional !== true;
    for (const { part, path } of [...key, ...parents].flatMap(({ location }) => location ?? [])) {
      if (part === 'body') [body, needsBody] = [schemaFor(path, body), needsBody || required];
      if (part === 'query' && path.length > 0) declare('query', path, required);
      if (part === 'headers' && path.length > 0) declare('header', path, required);
    }
  }
  if (body)
    operation.requestBody ??= { required: needsBody, content: { 'application/json': { schema: body } } };
}
