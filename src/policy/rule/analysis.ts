import type { EntityMetadata } from 'typeorm';
import type { Environment } from '../../expression/environment.js';
import { ExpressionError } from '../../expression/expression-error.js';
import { isFunctionName } from '../../expression/compile/functions.js';
import { Compilation } from '../../expression/compile/compilation.js';
import { compileNode } from '../../expression/compile/node.js';
import { propertyOfGetter } from '../../expression/values/methods.js';
import { isSpringWord } from '../../expression/parse/spring-words.js';
import { childrenOf, mapChildren, type Node, type NodeOf } from '../../expression/parse/syntax-tree.js';
import { isAlwaysRootName, isTextLiteral } from '../../expression/parse/tree-shapes.js';
import { suggestion } from '../../support/nearest-name.js';
import type { ColumnMetadata } from '../schema/column-type.js';
import {
  type Holder,
  holderLabel,
  holderOf,
  isToMany,
  type Member,
  memberNames,
  memberOf,
} from '../schema/members.js';
import { RowShape } from '../lookup/row-shape.js';
import { hasProperty, methodNames, unmappedNames } from './class-members.js';

/** A step to something that TypeORM maps. With no `object`, it starts at the element of a selection. */
export interface Step {
  readonly object: Node | undefined;
  readonly safe: boolean;
  readonly member: Member;
}

export interface ColumnRead {
  readonly shape: RowShape;
  readonly column: ColumnMetadata;
}

/** A call of `hasPermission` on the row, or on one related row. */
interface PermissionCall {
  readonly subject: Node;
  readonly permission: Node;
  readonly shape: RowShape;
}

/** What a node is known to give: an entity or an embedded object, or a list of them. */
interface Place {
  readonly holder: Holder;
  readonly shape: RowShape;
  readonly isList: boolean;
}

interface Facts {
  readonly places: readonly Place[];
  readonly readsRow: boolean;
  readonly readsElement: boolean;
}

/** The places of the element at hand, or `undefined` outside any selection. */
type Element = readonly Place[] | undefined;

const LIST_PROPERTIES = ['empty', 'size', 'length'];
const ELEMENT_GETTERS = ['get', 'getFirst', 'getLast'];

const asLists = (places: readonly Place[]): Place[] => places.map((place) => ({ ...place, isList: true }));
const asElements = (places: readonly Place[]): Place[] =>
  places.filter(({ isList }) => isList).map((place) => ({ ...place, isList: false }));

function joined(parts: readonly Facts[], places: readonly Place[] = []): Facts {
  return {
    places,
    readsRow: parts.some(({ readsRow }) => readsRow),
    readsElement: parts.some(({ readsElement }) => readsElement),
  };
}

/** Reads a bare word of Spring's, such as `admin`, as `this.admin` where the row has such a property. */
export function withRowWords(node: Node, metadata: EntityMetadata): Node {
  if (node.kind === 'name' && isSpringWord(node.name) && hasProperty(holderOf(metadata), node.name)) {
    const { name, start, end } = node;
    return {
      kind: 'property',
      name,
      object: { kind: 'name', name: 'this', start, end: start },
      safe: false,
      start,
      end,
    };
  }
  const opensElement = node.kind === 'selection' || node.kind === 'projection';
  return mapChildren(node, (child) =>
    opensElement && child !== node.object ? child : withRowWords(child, metadata),
  );
}

/** Which parts of a rule read the row, and what they read. It throws `ExpressionError` for a misspelt name. */
export class RuleAnalysis {
  /** All that has to be loaded for the rule to be judged in memory. */
  readonly shape: RowShape;
  readonly steps = new Map<Node, Step>();
  /** The columns that a node reads, each with the part of `shape` that it is in. */
  readonly columns = new Map<Node, ColumnRead[]>();
  /** The nodes that stand for the row itself. */
  readonly rows = new Set<Node>();
  readonly ownerTests = new Set<Node>();
  /** The bare names inside a selection that are Spring's words, as the element has no such property. */
  readonly words = new Set<Node>();
  readonly permissionCalls = new Map<Node, PermissionCall>();
  private readonly dependent = new Set<Node>();
  private readonly names: Compilation;

  constructor(
    readonly tree: Node,
    readonly text: string,
    metadata: EntityMetadata,
    readonly environment: Environment,
    /** A to-one relation that leads to a soft-deleted row is unknown, and not null. */
    readonly isDeletedUnknown = false,
  ) {
    this.shape = new RowShape(metadata);
    this.names = new Compilation(text, environment, {}, compileNode);
    this.visit(tree, undefined);
  }

  /** True where the value is the same for every row. */
  isRowFree(node: Node): boolean {
    return !this.dependent.has(node);
  }

  private visit(node: Node, element: Element): Facts {
    const facts = this.factsOf(node, element);
    if (facts.readsRow || facts.readsElement) this.dependent.add(node);
    return facts;
  }

  private factsOf(node: Node, element: Element): Facts {
    const visitAll = (nodes: readonly Node[]): Facts[] => nodes.map((child) => this.visit(child, element));
    const ofElement: Facts = { places: element ?? [], readsRow: false, readsElement: true };
    const isRoot = (object: Node): boolean =>
      object.kind === 'variable' && (object.name === 'root' || (object.name === 'this' && !element));

    switch (node.kind) {
      case 'variable':
        // As a value, #root holds the row too.
        if (isRoot(node)) return { places: [], readsRow: true, readsElement: false };
        return node.name === 'this' ? ofElement : joined([]);
      case 'name':
        if (!element || isAlwaysRootName(node.name)) return this.ofRoot(node, node.name, []);
        if (
          node.mayBeWord &&
          element.length > 0 &&
          !element.some(({ holder }) => hasProperty(holder, node.name))
        ) {
          this.words.add(node);
          return joined([]);
        }
        return joined([ofElement], this.step(node, ofElement, node.name));
      case 'function':
        if (!element || isFunctionName(node.name, this.names))
          return this.ofRoot(node, node.name, visitAll(node.args));
        return joined([ofElement, ...visitAll(node.args)], this.call(node, ofElement));
      case 'property':
      case 'method': {
        const args = node.kind === 'method' ? visitAll(node.args) : [];
        if (isRoot(node.object)) return this.ofRoot(node, node.name, args);
        const object = this.visit(node.object, element);
        const places = node.kind === 'method' ? this.call(node, object) : this.step(node, object, node.name);
        return joined([object, ...args], places);
      }
      case 'index': {
        const object = this.visit(node.object, element);
        const places = isTextLiteral(node.index)
          ? this.step(node, object, node.index.value)
          : asElements(object.places);
        return joined([object, this.visit(node.index, element)], places);
      }
      case 'selection':
      case 'projection': {
        const object = this.visit(node.object, element);
        const elements = asElements(object.places);
        const body = this.visit(node.kind === 'selection' ? node.test : node.value, elements);
        const selected = node.kind === 'selection' && node.pick !== 'all' ? elements : asLists(elements);
        return joined(
          [object, { ...body, readsElement: false }],
          node.kind === 'projection' ? asLists(body.places) : selected,
        );
      }
      default: {
        const parts = visitAll(childrenOf(node));
        const places = parts.flatMap((part) => part.places);
        if (node.kind === 'list') return joined(parts, asLists(places));
        return joined(parts, node.kind === 'conditional' || node.kind === 'elvis' ? places : []);
      }
    }
  }

  private ofRoot(node: Node, name: string, args: readonly Facts[]): Facts {
    if (name === 'isOwner') {
      if (args.length > 0)
        throw new ExpressionError('calls isOwner() with arguments, but it takes none.', this.text, node);
      this.ownerTests.add(node);
      return { places: [], readsRow: true, readsElement: false };
    }
    const [subject, permission] = 'args' in node && args.length === 2 ? node.args : [];
    const [only, ...others] = args[0]?.places ?? [];
    const isOneRow = only && others.length === 0 && !only.isList && only.holder.prefix === '';
    if (name === 'hasPermission' && subject && permission && isOneRow)
      this.permissionCalls.set(node, { subject, permission, shape: only.shape });
    if (name !== 'this' && (name !== 'getThis' || isFunctionName(name, this.names))) return joined(args);
    this.rows.add(node);
    const place = { holder: holderOf(this.shape.metadata), shape: this.shape, isList: false };
    return { places: [place], readsRow: true, readsElement: false };
  }

  private call(node: NodeOf<'method' | 'function'>, object: Facts): Place[] {
    const property = propertyOfGetter(node.name, node.args.length);
    return object.places.flatMap((place) => {
      if (place.isList) return ELEMENT_GETTERS.includes(node.name) ? asElements([place]) : [];
      const methods = methodNames(place.holder);
      if (methods.includes(node.name) || node.name === 'equals') {
        // The class's own getter most likely reads the property of that name, so that is loaded.
        const member = property === undefined ? undefined : memberOf(place.holder, property);
        return member ? this.load(node, place, member) : [];
      }
      if (property !== undefined) return this.stepFrom(node, place, property, object.places.length === 1);
      const problem = `calls ${node.name}(), but ${holderLabel(place.holder)} has no such method.`;
      throw new ExpressionError(problem, this.text, this.spanOfName(node), suggestion(node.name, methods));
    });
  }

  private step(node: Node, object: Facts, name: string): Place[] {
    return object.places.flatMap((place) => this.stepFrom(node, place, name, object.places.length === 1));
  }

  private stepFrom(node: Node, place: Place, name: string, isOnlyPlace: boolean): Place[] {
    const { holder, isList } = place;
    const member = isList ? undefined : memberOf(holder, name);
    if (member !== undefined) {
      const [object, safe] = 'object' in node ? [node.object, node.safe] : [undefined, false];
      if (isOnlyPlace) this.steps.set(node, { object, safe, member });
      return this.load(node, place, member);
    }
    const others = isList ? LIST_PROPERTIES : unmappedNames(holder);
    if (others.includes(name)) return [];
    const label = holderLabel(holder);
    const [problem, hint] = isList
      ? [`reads ${name} on a list of ${label}.`, `Use .![${name}] for each element's.`]
      : [
          `reads ${name}, but ${label} has no such property.`,
          suggestion(name, [...memberNames(holder), ...others]),
        ];
    throw new ExpressionError(problem, this.text, this.spanOfName(node), hint);
  }

  private load(node: Node, { shape }: Place, member: Member): Place[] {
    if (member.kind === 'embedded') return [{ holder: member.holder, shape, isList: false }];
    if (member.kind === 'relation') {
      return [
        { holder: member.holder, shape: shape.join(member.relation), isList: isToMany(member.relation) },
      ];
    }
    this.columns.set(node, [...(this.columns.get(node) ?? []), { shape, column: member.column }]);
    if (!member.column.isSelect) shape.hiddenColumns.add(member.column);
    return [];
  }

  private spanOfName(node: Node): { start: number; end: number } {
    if (!('name' in node)) return node;
    const start = this.text.indexOf(node.name, 'object' in node ? node.object.end : node.start);
    return start === -1 ? node : { start, end: start + node.name.length };
  }
}
