import { Module, type OnModuleInit } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { DataSource } from 'typeorm';
import { Organization } from '../users/organization.entity.js';
import { addProjectParent } from './add-project-parent.js';
import { DatabaseConfig } from './database.config.js';
import { seed } from './seed.js';

@Module({ imports: [TypeOrmModule.forRootAsync({ useClass: DatabaseConfig })] })
export class DatabaseModule implements OnModuleInit {
  constructor(private readonly dataSource: DataSource) {}

  /** Only the first start synchronizes: doing so again could drop a column. A real application has migrations. */
  async onModuleInit(): Promise<void> {
    const { dataSource } = this;
    const runner = dataSource.createQueryRunner();
    const { tableName } = dataSource.getMetadata(Organization);
    const hasTables = await runner.hasTable(tableName).finally(() => runner.release());
    await (hasTables ? addProjectParent(dataSource) : dataSource.synchronize());
    if (!(await dataSource.manager.exists(Organization))) await dataSource.transaction(seed);
  }
}
