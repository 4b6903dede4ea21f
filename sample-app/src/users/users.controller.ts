import { Controller, Get, Query } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { AuthorizeReturnObject, Scoped } from 'nestjs-ownership';
import { Repository } from 'typeorm';
import { PageDto } from '../common/page.dto.js';
import { User } from './user.entity.js';

@Controller('users')
@Scoped()
export class UsersController {
  constructor(@InjectRepository(User) private readonly users: Repository<User>) {}

  @Get()
  @AuthorizeReturnObject()
  list(@Query() { limit, offset }: PageDto): Promise<User[]> {
    return this.users.find({ order: { id: 'ASC' }, take: limit, skip: offset });
  }
}
