import { randomBytes, scrypt, timingSafeEqual } from 'node:crypto';
import { promisify } from 'node:util';
import {
  Body,
  Controller,
  Get,
  Injectable,
  Post,
  UnauthorizedException,
  ValidationPipe,
} from '@nestjs/common';
import { InjectRepository, TypeOrmModule } from '@nestjs/typeorm';
import { IsEmail, IsString, MinLength, useContainer, Validate, ValidatorConstraint } from 'class-validator';
import { Owned, Public, RunAsSystem, Scoped } from 'nestjs-ownership';
import { Column, Entity, PrimaryGeneratedColumn, Repository } from 'typeorm';
import { startApplication, token } from '../../support/application.js';

const derive = promisify<string, string, number, Buffer>(scrypt);

async function hashPassword(password: string, salt = randomBytes(16).toString('hex')) {
  return `${salt}:${(await derive(password, salt, 32)).toString('hex')}`;
}

async function matches(password: string, hash: string) {
  return timingSafeEqual(Buffer.from(await hashPassword(password, hash.split(':')[0])), Buffer.from(hash));
}

@Entity()
@Owned({ owner: 'id' })
class User {
  @PrimaryGeneratedColumn() id: number;
  @Column({ unique: true }) email: string;
  @Column({ select: false }) passwordHash: string;
}

// Nobody is logged in yet, so these three run as the system. None of them returns a row.
@Injectable()
@RunAsSystem()
class AccountsService {
  constructor(@InjectRepository(User) private readonly users: Repository<User>) {}

  async isTaken(email: string) {
    return this.users.existsBy({ email });
  }

  async signUp(email: string, password: string) {
    const user = await this.users.save({ email, passwordHash: await hashPassword(password) });
    return user.id;
  }

  async logIn(email: string, password: string) {
    const user = await this.users.findOne({ where: { email }, select: { id: true, passwordHash: true } });
    if (!user || !(await matches(password, user.passwordHash))) throw new UnauthorizedException();
    return user.id;
  }
}

@Injectable()
@ValidatorConstraint({ async: true })
class AddressIsFree {
  constructor(private readonly accounts: AccountsService) {}

  async validate(email: unknown) {
    return typeof email === 'string' && !(await this.accounts.isTaken(email));
  }
}

class SignUpDto {
  @IsEmail() @Validate(AddressIsFree, { message: 'email is taken' }) email: string;
  @MinLength(8) password: string;
}

class LogInDto {
  @IsEmail() email: string;
  @IsString() password: string;
}

@Controller()
@Public()
class AccountsController {
  constructor(private readonly accounts: AccountsService) {}

  @Post('sign-up')
  async signUp(@Body() { email, password }: SignUpDto) {
    return { id: await this.accounts.signUp(email, password) };
  }

  @Post('log-in')
  async logIn(@Body() { email, password }: LogInDto) {
    return { token: token({ sub: String(await this.accounts.logIn(email, password)) }) };
  }
}

@Controller('users')
@Scoped()
class UsersController {
  constructor(@InjectRepository(User) private readonly users: Repository<User>) {}

  @Get()
  list() {
    return this.users.find();
  }
}

/** What the recipe must not be: the same look-up, with no `@RunAsSystem()`. */
@Controller('careless')
@Public()
class CarelessController {
  constructor(@InjectRepository(User) private readonly users: Repository<User>) {}

  @Get()
  list() {
    return this.users.find();
  }

  @Post()
  add() {
    return this.users.save({ email: 'careless@example.com', passwordHash: '' });
  }
}

const alice = { email: 'alice@example.com', password: 'correct horse' };
const bob = { email: 'bob@example.com', password: 'battery staple' };
let started;
let http;

beforeAll(async () => {
  started = await startApplication({
    entities: [User],
    options: { scope: 'always' },
    imports: [TypeOrmModule.forFeature([User])],
    controllers: [AccountsController, UsersController, CarelessController],
    providers: [AccountsService, AddressIsFree],
    prepare(app) {
      useContainer(app, { fallbackOnErrors: true });
      app.useGlobalPipes(new ValidationPipe());
    },
  });
  ({ http } = started);
  await http.post('/sign-up').send(alice).expect(201, { id: 1 });
  await http.post('/sign-up').send(bob).expect(201, { id: 2 });
});
afterAll(() => started.close());

async function logIn(credentials) {
  const { body } = await http.post('/log-in').send(credentials).expect(201);
  return { authorization: `Bearer ${body.token}` };
}

it('logs in with the right password alone', async () => {
  await logIn(alice);
  await http
    .post('/log-in')
    .send({ ...alice, password: bob.password })
    .expect(401);
  await http
    .post('/log-in')
    .send({ ...alice, email: 'nobody@example.com' })
    .expect(401);
  await http.post('/log-in').send({ password: alice.password }).expect(400);
});

it('signs up with a free address, and tells that another is taken, also to a stranger', async () => {
  for (const headers of [{}, await logIn(bob)]) {
    const { body } = await http.post('/sign-up').set(headers).send(alice).expect(400);
    expect(body.message).toEqual(['email is taken']);
  }
  const newcomer = { email: 'new@example.com', password: 'a long password' };
  await http.post('/sign-up').send(newcomer).expect(201);
  await logIn(newcomer);
});

it('shows users their own row alone', async () => {
  await http
    .get('/users')
    .set(await logIn(alice))
    .expect(200, [{ id: 1, email: alice.email }]);
  await http
    .get('/users')
    .set(await logIn(bob))
    .expect(200, [{ id: 2, email: bob.email }]);
  await http.get('/users').expect(401);
});

it('lets public code that does not run as the system neither see nor add a user', async () => {
  await http.get('/careless').expect(200, []);
  await http.post('/careless').expect(401);
});
