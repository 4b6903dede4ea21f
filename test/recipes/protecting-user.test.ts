// The recipe's log-in and sign-up are tested in ../scope/entry/protected-user.test.ts.
import { Body, Controller, Get, Patch, Put } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { IsIn } from 'class-validator';
import { CurrentUser, Owned, Scoped, VerifiedEntity, VerifyOwnership } from 'nestjs-ownership';
import { Column, Entity, PrimaryGeneratedColumn, Repository } from 'typeorm';
import { useRecipe } from './use-recipe.js';

@Entity()
@Owned({
  owner: 'id',
  rules: { read: 'isAuthenticated()', create: 'denyAll', update: "isOwner() or hasRole('ADMIN')" },
  fields: {
    email: { read: "isOwner() or hasRole('ADMIN')", write: 'isOwner()' },
    passwordHash: { read: 'denyAll' },
    role: { write: "hasRole('ADMIN') and !isOwner()" },
  },
})
class User {
  @PrimaryGeneratedColumn() id: number;
  @Column({ unique: true }) email: string;
  @Column({ select: false }) passwordHash: string;
  @Column({ default: '' }) name: string;
  @Column({ default: 'USER' }) role: string;
}

class RoleDto {
  @IsIn(['USER', 'ADMIN']) role: string;
}

@Controller('users')
@Scoped()
class UsersController {
  constructor(@InjectRepository(User) private readonly users: Repository<User>) {}

  @Get('me')
  me(@CurrentUser('id') id: number) {
    return this.users.findOneByOrFail({ id });
  }

  @Patch('me')
  rename(@CurrentUser('id') id: number, @Body('name') name: string) {
    return this.users.save({ id, name });
  }

  @Put(':id/role')
  @VerifyOwnership(User, 'id')
  setRole(@VerifiedEntity() { id }: User, @Body() { role }: RoleDto) {
    return this.users.save({ id, role });
  }
}

const dataSource = {
  get manager() {
    return unscoped();
  },
};
const { call, run, refuses, unscoped } = useRecipe({
  entities: [User],
  controllers: [UsersController],
  options: {
    identify: async ({ sub }) => {
      const user = await dataSource.manager.findOneBy(User, { id: Number(sub) });
      return user && { id: user.id, roles: [user.role] };
    },
  },
});
let ada, alice, bob;
const setRole = (caller, { id }, role) => call(caller, `PUT /users/${id}/role`, { role });

beforeEach(async () => {
  await unscoped().deleteAll(User);
  const add = async (name, role) => {
    const { id } = await unscoped().save(User, {
      name,
      role,
      email: `${name}@example.com`,
      passwordHash: 'hash',
    });
    return { id, roles: [role] };
  };
  [ada, alice, bob] = [await add('ada', 'ADMIN'), await add('alice', 'USER'), await add('bob', 'USER')];
});

it("lets users read and change their own profile, but not another's", async () => {
  await call(alice, 'PATCH /users/me', { name: 'Alice' }).expect(200);
  await call(alice, 'GET /users/me').expect(200, {
    id: alice.id,
    email: 'alice@example.com',
    name: 'Alice',
    role: 'USER',
  });
  await refuses(bob, (manager) => manager.save(User, { id: alice.id, name: 'Fool' }));
});

it('hides the address from other users, also in a filter, and the hash from everyone', async () => {
  const select = { id: true, name: true, email: true, passwordHash: true };
  const read = (caller) =>
    run(caller, (manager) => manager.findOne(User, { where: { id: alice.id }, select }));
  expect(await read(bob)).toEqual({ id: alice.id, name: 'alice' });
  expect(await read(ada)).toEqual({ id: alice.id, name: 'alice', email: 'alice@example.com' });
  const search = (caller) => run(caller, (manager) => manager.countBy(User, { email: 'alice@example.com' }));
  expect([await search(alice), await search(bob)]).toEqual([1, 0]);
});

it("lets an admin change another's role, which counts from the next request", async () => {
  await setRole(alice, alice, 'ADMIN').expect(403);
  await setRole(ada, ada, 'USER').expect(403);
  await setRole(ada, alice, 'ADMIN').expect(200);
  await setRole(alice, ada, 'USER').expect(200);
  await setRole(ada, bob, 'ADMIN').expect(403);
});

it('lets no admin take over an account or add one', async () => {
  await refuses(ada, (manager) => manager.save(User, { id: alice.id, email: 'mine@example.com' }));
  await refuses(ada, (manager) => manager.update(User, alice.id, { passwordHash: 'mine' }));
  await refuses(ada, (manager) => manager.save(User, { email: 'new@example.com', passwordHash: '' }));
});
