import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import jwt from 'jsonwebtoken';
import { Repository } from 'typeorm';
import { User } from '../users/user.entity.js';
import { jwtSecret, refreshSecret } from './jwt-secret.js';
import { verifyPassword } from './passwords.js';

@Injectable()
export class AuthService {
  // The strategies call this before there is a caller, so nothing here is `@Scoped()`.
  constructor(@InjectRepository(User) private readonly users: Repository<User>) {}

  findById(id: number): Promise<User | null> {
    return this.users.findOneBy({ id });
  }

  async findByPassword(username: string, password: string): Promise<User | null> {
    const user = await this.users.findOne({
      where: { username },
      select: { id: true, passwordHash: true },
    });
    const matches = await verifyPassword(password, user?.passwordHash);
    return user && matches ? this.findById(user.id) : null;
  }

  /** `sub`, `tenantId` and `roles` are the claims that OwnershipModule reads by default. */
  tokenFor({ id, organizationId, role }: User): string {
    return jwt.sign({ sub: String(id), tenantId: organizationId, roles: [role] }, jwtSecret, {
      expiresIn: '1h',
    });
  }

  refreshTokenFor({ id }: User): string {
    return jwt.sign({ sub: String(id) }, refreshSecret, { expiresIn: '7d' });
  }
}
