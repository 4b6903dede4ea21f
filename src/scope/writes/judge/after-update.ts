import { asTrusted } from '../../../authentication/context/security-store.js';
import { AFTER_UPDATE } from '../../../policy/declaration/declaration.js';
import { tableName } from '../../../policy/schema/dialect.js';
import type { AccessWithBefore } from '../../../policy/rule/before.js';
import { ruleValueOf } from '../../../policy/rule/column-values.js';
import type { ScopedCall } from '../../scoped-call.js';
import { hasOneOf, Parameters } from '../../sql/key-conditions.js';
import { lockingSubqueries } from '../../sql/locks.js';
import { denial } from '../denials.js';
import { byKeys, narrowed } from '../rows/row-queries.js';
import { keyIn, labelOf, toProperty } from '../rows/row-values.js';
import type { TableRules } from '../rules/write-rules.js';
import type { StoredRow } from '../rows/stored-row.js';
import type { StoredRows } from '../rows/stored-rows.js';
import { groupedBy } from '../../../support/grouped-by.js';

/** `before` is bound as parameters, so rows with different old values each need a condition. Databases limit those. */
const CONDITIONS_AT_ONCE = 500;

/** Throws unless every row, as it is stored now, satisfies `afterUpdate`. */
export async function checkAfterUpdate(
  call: ScopedCall,
  { queries, locking }: StoredRows,
  { metadata, policy, afterUpdate: oldColumns = [] }: TableRules,
  rows: readonly StoredRow[],
): Promise<void> {
  const byOldValues = groupedBy(rows, (row) =>
    labelOf(oldColumns, keyIn(row.valuesBefore ?? row.values, oldColumns)),
  );
  const [qualifier, { primaryColumns }] = [tableName(metadata), metadata];
  const refusal = (): Error =>
    denial(call, metadata, AFTER_UPDATE, `afterUpdate of ${metadata.name} is not true for the changed row`);

  const groups = [...byOldValues.values()];
  while (groups.length > 0) {
    const parameters = new Parameters();
    const cases: string[] = [];
    const asked: StoredRow[] = [];
    for (const group of groups.splice(0, CONDITIONS_AT_ONCE)) {
      const old = group[0]?.valuesBefore;
      const before = new Map(
        oldColumns.map((it) => [it.databaseName, ruleValueOf(it, toProperty(it, old?.get(it.databaseName)))]),
      );
      const access: AccessWithBefore = { ...call.binding.access(), before };
      const condition = await asTrusted(() => policy?.bind(AFTER_UPDATE, access));
      if (!condition || condition.constant === false) throw refusal();
      if (condition.constant) continue;
      const rule = condition.toSql({
        qualifier,
        parameter: parameters.add,
        withDeleted: queries.withDeleted,
      });
      const isInGroup = hasOneOf(
        qualifier,
        primaryColumns,
        group.map(({ key }) => key),
        parameters,
      );
      cases.push(`WHEN ${isInGroup} THEN ${lockingSubqueries(rule, call.scope.dialect, locking.dependency)}`);
      for (const row of group) asked.push(row);
    }
    if (asked.length === 0) continue;
    const selection = byKeys(
      metadata,
      primaryColumns,
      asked.map(({ key }) => key),
      parameters,
    );
    const failing = narrowed(selection, `(CASE ${cases.join(' ')} END) IS NOT TRUE`);
    if ((await queries.count(metadata, failing)) > 0) throw refusal();
  }
}
