import { type DataSource, TableColumn, TableForeignKey, TableIndex } from 'typeorm';
import { Project } from '../projects/project.entity.js';

/** A database that was kept from a version whose projects did not nest lacks this column. */
export async function addProjectParent(dataSource: DataSource): Promise<void> {
  const { tableName } = dataSource.getMetadata(Project);
  const columnNames = ['parentId'];
  const toParent = { referencedTableName: tableName, referencedColumnNames: ['id'], onDelete: 'CASCADE' };
  await dataSource.transaction(async ({ queryRunner: runner }) => {
    if (!runner || (await runner.hasColumn(tableName, 'parentId'))) return;
    await runner.addColumn(tableName, new TableColumn({ name: 'parentId', type: 'int', isNullable: true }));
    await runner.createIndex(tableName, new TableIndex({ columnNames }));
    await runner.createForeignKey(tableName, new TableForeignKey({ columnNames, ...toParent }));
  });
}
