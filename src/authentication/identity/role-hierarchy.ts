import { roleAuthority } from '../../support/caller.js';
import { configError, Problems } from '../../support/config-error.js';

const WHERE = 'roleHierarchy';
const EXAMPLE = "Write one chain on each line, such as 'ADMIN > MANAGER > USER'.";

type Graph = Map<string, Set<string>>;

function linesOf(definition: unknown): string[] {
  const texts: unknown[] = Array.isArray(definition) ? definition : [definition];
  if (!texts.every((text): text is string => typeof text === 'string')) {
    throw configError(WHERE, `must be a string or a list of strings.\n${EXAMPLE}`);
  }
  // A value from an env file often has its line breaks as a backslash and an n.
  const lines = texts.flatMap((text) => text.split(/[\r\n]|\\[rn]/)).filter((line) => line.trim() !== '');
  if (lines.length === 0) throw configError(WHERE, `is present but empty.\n${EXAMPLE}`);
  return lines;
}

function parse(lines: readonly string[]): Graph {
  const problems = new Problems();
  const graph: Graph = new Map();
  for (const line of lines) {
    const roles = line.split('>').map((role) => role.trim());
    if (roles.length < 2 || roles.some((role) => /^(ROLE_)?$|[\s,;<=]/.test(role))) {
      problems.add(WHERE, `cannot read '${line.trim()}': each > needs one role on either side.\n${EXAMPLE}`);
      continue;
    }
    roles.map(roleAuthority).reduce((higher, lower) => {
      graph.set(higher, (graph.get(higher) ?? new Set<string>()).add(lower));
      return lower;
    });
  }
  problems.throwIfAny();
  return graph;
}

function transitiveClosure(graph: Graph): Graph {
  const closed: Graph = new Map();
  const visit = (role: string, trail: readonly string[]): Set<string> => {
    const known = closed.get(role);
    if (known !== undefined) return known;
    if (trail.includes(role)) {
      const cycle = [...trail.slice(trail.indexOf(role)), role].map((name) => name.slice('ROLE_'.length));
      throw configError(WHERE, `has a cycle: ${cycle.join(' > ')}.\nRemove one of these steps.`);
    }
    const implied = new Set<string>();
    for (const lower of graph.get(role) ?? []) {
      implied.add(lower);
      for (const lowest of visit(lower, [...trail, role])) implied.add(lowest);
    }
    closed.set(role, implied);
    return implied;
  };
  for (const role of graph.keys()) visit(role, []);
  return closed;
}

/** Which roles each role implies. */
export class RoleHierarchy {
  private readonly implied: Graph;

  constructor(definition?: string | readonly string[]) {
    this.implied = transitiveClosure(parse(definition === undefined ? [] : linesOf(definition)));
  }

  /** Gives these authorities, and every role that they imply. */
  reach(authorities: readonly string[]): ReadonlySet<string> {
    const reached = new Set(authorities);
    if (this.implied.size === 0) return reached;
    for (const authority of authorities) {
      const implied = this.implied.get(authority);
      if (implied !== undefined) for (const role of implied) reached.add(role);
    }
    return reached;
  }
}
