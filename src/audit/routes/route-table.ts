import type { AuditedRoute } from './audit-routes.js';
import { ROUTE_STATUSES, type RouteStatus } from './route-status.js';

const [BOLD, DIM, RED, GREEN, YELLOW, CYAN] = [1, 2, 31, 32, 33, 36];
const COLOURS: Record<RouteStatus, number> = {
  owned: GREEN,
  scoped: GREEN,
  rule: GREEN,
  'role-only': YELLOW,
  ignored: DIM,
  public: CYAN,
  unannotated: RED,
};
const HEADINGS = ['METHOD', 'PATH', 'HANDLER', 'STATUS'];
const GAP = '  ';

/** Flattens text, since line breaks would spoil the table and escape sequences would reach the terminal. */
export const oneLine = (text: string): string => text.replace(/[\p{Cc}\s]+/gu, ' ').trim();

function cellsOf({ method, path, versions, handler, status }: AuditedRoute): string[] {
  return [method, versions ? `${path} (version ${versions.join(', ')})` : path, handler, status].map(oneLine);
}

/** One line for each rule, and a summary. */
export function formatRouteTable(routes: readonly AuditedRoute[], useColour: boolean): string {
  const paint = (code: number, text: string): string => (useColour ? `\x1b[${code}m${text}\x1b[0m` : text);
  const rows = routes.map((route) => ({ route, cells: cellsOf(route) }));
  const widths = HEADINGS.map((heading, column) =>
    rows.reduce((width, { cells }) => Math.max(width, cells[column]?.length ?? 0), heading.length),
  );
  const aligned = (cells: readonly string[], status?: RouteStatus): string =>
    widths
      .map((width, column) => {
        const cell = cells[column] ?? '';
        const shown =
          status !== undefined && column === widths.length - 1 ? paint(COLOURS[status], cell) : cell;
        return `${shown}${' '.repeat(width - cell.length)}${GAP}`;
      })
      .join('');

  const lines = rows.flatMap(({ route: { status, rules, reason }, cells }) => {
    const [first = '', ...others] = [...rules.map(oneLine), ...(reason ? [paint(DIM, oneLine(reason))] : [])];
    return [`${aligned(cells, status)}${first}`.trimEnd(), ...others.map((text) => `${aligned([])}${text}`)];
  });
  const counts = ROUTE_STATUSES.flatMap((status) => {
    const count = routes.filter((route) => route.status === status).length;
    return count === 0 ? [] : paint(COLOURS[status], `${count} ${status}`);
  });
  const summary = `${routes.length} ${routes.length === 1 ? 'route' : 'routes'}: ${counts.join(', ')}`;
  return [paint(BOLD, `${aligned(HEADINGS)}RULES`), ...lines, '', summary, ''].join('\n');
}
