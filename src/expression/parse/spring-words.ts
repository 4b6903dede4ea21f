// Spring's rules can use a few bare words: constants such as `read`, and tests such as `isAuthenticated` with no
// parentheses. Where an element or a row has a property of the same name, the property wins.
import { mapChildren, type Node } from './syntax-tree.js';
import { isNullLiteral } from './tree-shapes.js';

/** The constants, with the values that Spring's `SecurityExpressionRoot` gives them. */
export const PERMISSION_CONSTANTS: ReadonlyMap<string, string> = new Map([
  ['read', 'read'],
  ['write', 'write'],
  ['create', 'create'],
  ['delete', 'delete'],
  ['admin', 'administration'],
]);

export const BARE_TESTS: ReadonlySet<string> = new Set(['isAuthenticated', 'isAnonymous']);

const ANY_WORD = new RegExp([...PERMISSION_CONSTANTS.keys(), ...BARE_TESTS].join('|'));

/** False for a rule that is certain to use none of the words, since it has none outside its quoted texts. */
export function mayUseWords(rule: string): boolean {
  return ANY_WORD.test(rule.replace(/'[^']*'|"[^"]*"/g, ''));
}

export function isSpringWord(name: string): boolean {
  return PERMISSION_CONSTANTS.has(name) || BARE_TESTS.has(name);
}

/** What is expected at a place in a rule: a condition, a value that may be one of the constants, or neither. */
type Use = 'condition' | 'value' | 'other';

function readsCaller(node: Node): boolean {
  if ('object' in node) return readsCaller(node.object);
  return node.kind === 'name'
    ? ['principal', 'authentication'].includes(node.name)
    : node.kind === 'variable' && node.name === 'root';
}

/**
 * Tells what `parent` expects of `child`. In `admin != null` and `admin == principal.id`, the author means a property.
 * Taking the constant where that is missing could grant, so there the word never stands for it.
 */
function useOf(child: Node, parent: Node, use: Use): Use {
  switch (parent.kind) {
    case 'not':
    case 'and':
    case 'or':
      return 'condition';
    case 'selection':
      return child === parent.test ? 'condition' : 'other';
    case 'conditional':
      return child === parent.test ? 'condition' : use;
    case 'function':
    case 'list':
      return 'value';
    case 'method':
      return child === parent.object ? 'other' : 'value';
    case 'compare': {
      const other = child === parent.left ? parent.right : parent.left;
      return ['==', '!='].includes(parent.operator) && !isNullLiteral(other) && !readsCaller(other)
        ? 'value'
        : 'other';
    }
    default:
      return 'other';
  }
}

/** Marks the bare names that stand where Spring's word of that name makes sense. */
export function withWordsMarked(node: Node, use: Use = 'condition'): Node {
  if (node.kind !== 'name')
    return mapChildren(node, (child) => withWordsMarked(child, useOf(child, node, use)));
  const fits =
    use === 'value' ? PERMISSION_CONSTANTS.has(node.name) : use === 'condition' && BARE_TESTS.has(node.name);
  return fits ? { ...node, mayBeWord: true } : node;
}
