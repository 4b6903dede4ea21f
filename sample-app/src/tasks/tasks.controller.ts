import { Body, Controller, Delete, Get, HttpCode, Patch, Post, Query } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { Scoped, VerifiedEntity, VerifyOwnership } from 'nestjs-ownership';
import { Repository } from 'typeorm';
import { PageDto } from '../common/page.dto.js';
import { Project } from '../projects/project.entity.js';
import { CreateTaskDto, UpdateTaskDto } from './task.dto.js';
import { Task } from './task.entity.js';

@Controller('tasks')
@Scoped()
export class TasksController {
  constructor(@InjectRepository(Task) private readonly tasks: Repository<Task>) {}

  /** No `where`: `@Scoped()` puts the policy on Task into the SQL. */
  @Get()
  list(@Query() { limit, offset }: PageDto): Promise<Task[]> {
    return this.tasks.find({ order: { id: 'ASC' }, take: limit, skip: offset });
  }

  @Post()
  @VerifyOwnership(Project, 'body.projectId')
  create(@Body() dto: CreateTaskDto): Promise<Task> {
    return this.tasks.save(this.tasks.create(dto));
  }

  @Get(':id')
  @VerifyOwnership(Task, 'id')
  findOne(@VerifiedEntity() task: Task): Task {
    return task;
  }

  @Patch(':id')
  @VerifyOwnership(Task, 'id')
  update(@VerifiedEntity() task: Task, @Body() dto: UpdateTaskDto): Promise<Task> {
    return this.tasks.save(this.tasks.merge(task, dto));
  }

  @Delete(':id')
  @HttpCode(204)
  @VerifyOwnership(Task, 'id')
  async remove(@VerifiedEntity() { id }: Task): Promise<void> {
    await this.tasks.delete(id);
  }
}
