import { Body, Controller, Get, Patch, Query } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { AuthorizeReturnObject, Scoped, VerifiedEntity, VerifyOwnership } from 'nestjs-ownership';
import { Repository } from 'typeorm';
import { PageDto } from '../common/page.dto.js';
import { UpdateUserDto } from './user.dto.js';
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

  /** The body may hold a `role`: the policy on User says who may change it. */
  @Patch(':id')
  @VerifyOwnership(User, 'id')
  @AuthorizeReturnObject()
  update(@VerifiedEntity() user: User, @Body() dto: UpdateUserDto): Promise<User> {
    return this.users.save(this.users.merge(user, dto));
  }
}
