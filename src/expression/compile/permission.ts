import { andThen } from '../../support/maybe-promise.js';
import type { Compilation } from './compilation.js';
import { withAll, type Evaluator } from '../evaluate/evaluator.js';
import { PERMISSION_CONSTANTS } from '../parse/spring-words.js';
import type { Node, Span } from '../parse/syntax-tree.js';
import { isTextLiteral } from '../parse/tree-shapes.js';
import { WRONG_TYPE } from '../values/unknown.js';

const FORMS = "Write hasPermission(target, 'action') or hasPermission(id, 'Entity', 'action').";

export function compileHasPermission(call: Span, args: readonly Node[], compilation: Compilation): Evaluator {
  if (args.length !== 2 && args.length !== 3) {
    throw compilation.error('calls hasPermission() with the wrong number of arguments.', call, FORMS);
  }
  const byId = args.length === 3;
  const type = byId ? args[1] : undefined;
  const permission = args.at(-1);
  if (type && (type.kind === 'type' || (type.kind === 'literal' && !isTextLiteral(type)))) {
    throw compilation.error('calls hasPermission() with a type that is not text.', type, FORMS);
  }
  const operands = compilation.compileAll(args);
  const { permissions } = compilation.environment;
  if (!permissions) throw compilation.error('calls hasPermission(), which is not available here.', call);
  const problem = permissions.problemWith({
    byId,
    ...(isTextLiteral(type) && { type: type.value }),
    ...(permission?.kind === 'literal' && { permission: permission.value }),
    ...(permission?.kind === 'name' &&
      !compilation.hasElement && { permission: PERMISSION_CONSTANTS.get(permission.name) }),
  });
  if (problem !== undefined) throw compilation.error(`cannot use hasPermission(): ${problem}`, call);
  compilation.async ||= permissions.async;

  const judge = (answer: unknown): unknown =>
    typeof answer === 'boolean' ? answer : compilation.unknown(call, 'the answer is neither true nor false');
  return withAll(operands, (values, context) => {
    const [subject, second, third] = values;
    if (values.includes(undefined) || (byId && typeof second !== 'string')) {
      return compilation.explain(WRONG_TYPE, call, args, values);
    }
    const answer = byId
      ? permissions.onId(context, subject, second as string, third)
      : permissions.onObject(context, subject, second);
    return andThen(answer, judge);
  });
}
