import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { Task } from '../tasks/task.entity.js';
import { Organization } from '../users/organization.entity.js';
import { PlansService } from './plans.service.js';
import { ReportsController } from './reports.controller.js';
import { ReportsService } from './reports.service.js';

@Module({
  imports: [TypeOrmModule.forFeature([Task, Organization])],
  controllers: [ReportsController],
  providers: [ReportsService, PlansService],
})
export class ReportsModule {}
