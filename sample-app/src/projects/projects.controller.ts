import { Body, Controller, Delete, Get, HttpCode, Post, Put, Query } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import {
  AuthorizeReturnObject,
  RolesAllowed,
  Scoped,
  VerifiedEntity,
  VerifyOwnership,
} from 'nestjs-ownership';
import { Repository } from 'typeorm';
import { PageDto } from '../common/page.dto.js';
import { User } from '../users/user.entity.js';
import { ManagesProject } from './manages-project.decorator.js';
import { CreateProjectDto } from './project.dto.js';
import { Project } from './project.entity.js';

@Controller('projects')
@Scoped()
export class ProjectsController {
  constructor(@InjectRepository(Project) private readonly projects: Repository<Project>) {}

  @Get()
  list(@Query() { limit, offset }: PageDto): Promise<Project[]> {
    return this.projects.find({ order: { id: 'ASC' }, take: limit, skip: offset });
  }

  /** The scope fills in the lead and the organization from the caller, and refuses a parent that they cannot read. */
  @Post()
  @RolesAllowed('MANAGER')
  create(@Body() dto: CreateProjectDto): Promise<Project> {
    return this.projects.save(this.projects.create(dto));
  }

  @Get(':id')
  @VerifyOwnership(Project, 'id', { relations: ['members'] })
  @AuthorizeReturnObject()
  findOne(@VerifiedEntity() project: Project): Project {
    return project;
  }

  @Put(':id/members/:userId')
  @HttpCode(204)
  @ManagesProject()
  @VerifyOwnership(User, 'userId', { action: 'read' })
  async addMember(
    @VerifiedEntity(Project) project: Project,
    @VerifiedEntity(User) user: User,
  ): Promise<void> {
    if (project.members.some(({ id }) => id === user.id)) return;
    project.members.push(user);
    await this.projects.save(project);
  }

  @Delete(':id')
  @HttpCode(204)
  @ManagesProject()
  async remove(@VerifiedEntity() { id }: Project): Promise<void> {
    await this.projects.delete(id);
  }
}
