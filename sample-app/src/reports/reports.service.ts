import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { PostFilter, Scoped } from 'nestjs-ownership';
import { Repository } from 'typeorm';
import { Task } from '../tasks/task.entity.js';
import { type Report, REPORTS } from './report.js';

export interface Figure {
  name: string;
  tasks: number;
}

@Injectable()
export class ReportsService {
  constructor(@InjectRepository(Task) private readonly tasks: Repository<Task>) {}

  /** A filter suits a short list in memory. Rows are better scoped in SQL, as the counts below are. */
  @PostFilter('@plansService.offers(authentication, filterObject)')
  available(): Promise<Report[]> {
    return Promise.resolve(REPORTS);
  }

  @Scoped()
  async runAll(): Promise<Figure[]> {
    const reports = await this.available();
    return Promise.all(
      reports.map(async ({ name, counts }) => ({ name, tasks: await this.tasks.countBy(counts) })),
    );
  }
}
