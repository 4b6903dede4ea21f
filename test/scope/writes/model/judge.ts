import { ALICE } from '../use-application.js';
import { may, rowIn, seenByRule } from './rights.js';

// The model sees only the rows before and after a call. It asks for what the manual requires and no more, so
// the library may refuse what it would allow.

const differs = (one, other) => String(one ?? null) !== String(other ?? null);
const pairKey = (link, pair) => `${pair[`${link.from}Id`]} ${pair[`${link.to}Id`]}`;

/** The nearest protected row above one that has no policy. */
function holderOf(state, table, row) {
  const parent = table.holder && rowIn(state, table.holder, row[`${table.holder.name}Id`]);
  if (!parent) return undefined;
  return table.holder.policy ? { table: table.holder, id: parent.id } : holderOf(state, table.holder, parent);
}

function* rowChanges({ tables }, before, after) {
  for (const table of tables) {
    for (const id of new Set([...before[table.name], ...after[table.name]].map((row) => row.id))) {
      const [was, is] = [rowIn(before, table, id), rowIn(after, table, id)];
      const clearedByDatabase = (column) => {
        const target = table.relations[column.replace(/Id$/, '')]?.to;
        return target && was && is[column] === null && !rowIn(after, target, was[column]);
      };
      const columns = Object.keys(is ?? {}).filter(
        (column) => differs(was?.[column], is[column]) && !clearedByDatabase(column),
      );
      if (!is || columns.length > 0) yield { table, id, was, is, columns };
    }
  }
}

function* linkChanges({ links }, before, after) {
  for (const link of links) {
    for (const [added, from, other] of [
      [true, after, before],
      [false, before, after],
    ]) {
      const kept = new Set(other[link.name].map((pair) => pairKey(link, pair)));
      for (const pair of from[link.name]) if (!kept.has(pairKey(link, pair))) yield { link, pair, added };
    }
  }
}

/** What is wrong with the step from `before` to `after`, as `{ fault, row }`. */
export function faultsOf(schema, before, after, { method }) {
  const faults = [];
  const rows = [...rowChanges(schema, before, after)];
  const undeletes = rows.some(({ was, is }) => was?.deletedAt && is && !is.deletedAt);

  /** Whether she had the right before the call. A row that the call has made is judged as a new row. */
  function had(action, table, id) {
    const row = rowIn(before, table, id);
    return !row || !table.policy || may(before, action, table, row, undeletes);
  }

  function judgeReferences({ table, is, columns }, need) {
    for (const name of Object.keys(table.references)) {
      const id = is[`${name}Id`];
      if (!columns.includes(`${name}Id`) || id === null) continue;
      const onOwnerPath = table.policy?.owner.some((path) => path.startsWith(`${name}.`));
      const action = onOwnerPath ? 'update' : 'read';
      need(had(action, schema.byName[name], id), `points at a ${name} without ${action} on it`);
    }
  }

  function judgeProtected({ table, id, was, is, columns }, need) {
    if (!is) return need(had('delete', table, id), 'is deleted without delete');
    if (!was) return need(may(after, 'create', table, is, true), 'is created without create');
    if (columns.includes('deletedAt'))
      need(had('delete', table, id), 'is soft-deleted or brought back without delete');
    if (columns.some((column) => column !== 'deletedAt'))
      need(had(method === 'transfer' ? 'transfer' : 'update', table, id), 'is changed without the right');
    if (method !== 'transfer')
      need(!columns.some((column) => table.policy.owner.includes(column)), 'gets another owner');
  }

  function judgeHeld({ table, was, is }, need) {
    const [from, to] = [was && holderOf(before, table, was), is && holderOf(after, table, is)];
    if (from) need(had('update', from.table, from.id), 'is written without update on its stored holder');
    if (to) need(had('update', to.table, to.id), 'is written without update on its new holder');
  }

  /** To repoint or undelete a membership or share needs what creating it so would need. */
  function judgeGranting({ table, was, is, columns }, need) {
    const parentId = is[`${table.holder.name}Id`];
    const parent = rowIn(before, table.holder, parentId);
    if (!parent) return;
    const mayCreate =
      table.name === 'share' ? parent.ownerId === ALICE : had('update', table.holder, parentId);
    if (!was) return need(mayCreate, 'is created where she may not grant');
    if (columns.some((column) => table.grantsBy.includes(column)))
      need(mayCreate, 'is repointed where she could not create it');
    if (was.deletedAt && !is.deletedAt) need(mayCreate, 'is brought back where she could not create it');
  }

  /** A field's rule is judged on the row as it was, or on a new row as it is stored. It goes with a deleted row. */
  function mayWrite(table, id, name) {
    const field = table.policy?.fields?.[name];
    if (!field || !rowIn(after, table, id)) return true;
    const state = rowIn(before, table, id) ? before : after;
    return (field.write ?? field.read).holds(seenByRule(state, table, rowIn(state, table, id)));
  }

  function judgeFields({ table, id, was, is, columns }, need) {
    const isGiven = (column) => columns.includes(column) && (was || is[column] !== 0);
    for (const name of ['points', ...Object.keys(table.references)]) {
      if (isGiven(name) || isGiven(`${name}Id`))
        need(mayWrite(table, id, name), `has its ${name} set without the field's rule`);
    }
    for (const [name, { heldAs }] of Object.entries<any>(table.references)) {
      if (is && !columns.includes(`${name}Id`) && !columns.includes('deletedAt')) continue;
      for (const row of [was, is].filter(Boolean))
        need(
          mayWrite(schema.byName[name], row[`${name}Id`], heldAs),
          `joins or leaves ${heldAs} without the field's rule`,
        );
    }
    const afterUpdate = table.policy?.afterUpdate;
    if (afterUpdate && was && columns.some((column) => column !== 'deletedAt'))
      need(afterUpdate.holds(seenByRule(after, table, is), was), 'is changed against afterUpdate');
  }

  for (const change of rows) {
    const { table, id, is } = change;
    const need = (holds, fault) => holds || faults.push({ fault: `a ${table.name} ${fault}`, row: id });
    (table.policy ? judgeProtected : judgeHeld)(change, need);
    judgeFields(change, need);
    if (is) judgeReferences(change, need);
    if (is && table.grantsBy) judgeGranting(change, need);
  }

  const teamsJoined = [];
  for (const { link, pair, added } of linkChanges(schema, before, after)) {
    const need = (holds, fault) => holds || faults.push({ fault: `a ${link.name} link ${fault}`, row: pair });
    const endOf = (name) => [schema.byName[name], pair[`${name}Id`]] as const;
    const [guard, other] = [endOf(link.guard), endOf(link.guard === link.from ? link.to : link.from)];
    if (!rowIn(after, ...guard) || !rowIn(after, ...other)) continue;
    need(mayWrite(...endOf(link.from), link.as), "is written without the field's rule");
    const joins = added && link.guard === 'team' && pair.personId === ALICE;
    if (joins && guard[0].policy && had('update', ...guard)) teamsJoined.push(pair.teamId);
    if (joins) need(guard[0].policy, 'puts the caller into a team that has no policy');
    need(had('update', ...(guard[0].policy ? guard : other)), 'is written without update on its end');
    if (added) need(had('read', ...other), 'is added to a row that she cannot read');
    else if (method.startsWith('save')) need(had('read', ...other), 'that she cannot see is dropped');
  }

  // The one step that may give her a right is to join a team that she leads.
  for (const table of schema.tables.filter(({ policy }) => policy)) {
    for (const was of before[table.name]) {
      const is = rowIn(after, table, was.id);
      for (const action of is ? ['read', 'update', 'delete'] : []) {
        const gained = may(after, action, table, is) && !may(before, action, table, was, true);
        const byJoining = action === 'read' && table.name === 'doc' && teamsJoined.includes(is.teamId);
        if (gained && !byJoining)
          faults.push({ fault: `she gains ${action} on a ${table.name}`, row: was.id });
      }
    }
  }
  return faults;
}
