import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { Task } from './task.entity.js';
import { TasksController } from './tasks.controller.js';

@Module({ imports: [TypeOrmModule.forFeature([Task])], controllers: [TasksController] })
export class TasksModule {}
