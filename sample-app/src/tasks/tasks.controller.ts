import { Body, Controller, Delete, Get, HttpCode, Patch, Post, Query } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { Authorizer, Scoped, VerifiedEntity, VerifyOwnership } from 'nestjs-ownership';
import { Repository } from 'typeorm';
import { PageDto } from '../common/page.dto.js';
import { Project } from '../projects/project.entity.js';
import { CreateTaskDto, UpdateTaskDto } from './task.dto.js';
import { Task } from './task.entity.js';

@Controller('tasks')
@Scoped()
export class TasksController {
  constructor(
    @InjectRepository(Task) private readonly tasks: Repository<Task>,
    private readonly authorizer: Authorizer,
  ) {}

  /** No `where`: `@Scoped()` puts the policy on Task into the SQL. `actions` tells a front end which buttons to show. */
  @Get()
  async list(@Query() { limit, offset }: PageDto): Promise<(Task & { actions: string[] })[]> {
    const tasks = await this.tasks.find({ order: { id: 'ASC' }, take: limit, skip: offset });
    const actions = await this.authorizer.actions(Task, tasks);
    return tasks.map((task, index) => Object.assign(task, { actions: actions[index] ?? [] }));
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
