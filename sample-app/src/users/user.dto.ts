import { ApiProperty, PartialType } from '@nestjs/swagger';
import { IsEmail, IsIn } from 'class-validator';
import { type Role, ROLES } from './user.entity.js';

class UserFields {
  @ApiProperty({ example: 'alice@example.org' })
  @IsEmail({ allow_utf8_local_part: false })
  email!: string;

  @ApiProperty({ enum: ROLES, example: 'MANAGER' })
  @IsIn(ROLES)
  role!: Role;
}

export class UpdateUserDto extends PartialType(UserFields, { skipNullProperties: false }) {}
