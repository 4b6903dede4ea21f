import { Injectable, ValidationPipe } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { AccessDeniedException, OwnershipModule, Scoped, SecurityContext } from 'nestjs-ownership';
import { DataSource, type EntityManager } from 'typeorm';
import { as, startApplication } from '../support/application.js';

type Work = (manager: EntityManager) => Promise<any>;

@Injectable()
class AnyScopedCode {
  constructor(private readonly dataSource: DataSource) {}

  @Scoped()
  async run(work: Work) {
    return work(this.dataSource.manager);
  }
}

/**
 * Starts a recipe's application for the tests of one file, and holds it to a start with no warning.
 * A caller is an id, or an identity such as `{ id, roles, tenantId }`.
 */
export function useRecipe({ entities, scoped = [], providers = [], ...setup }: Record<string, any>) {
  let started: Awaited<ReturnType<typeof startApplication>>;

  beforeAll(async () => {
    started = await startApplication({
      ...setup,
      entities,
      imports: [TypeOrmModule.forFeature(entities), OwnershipModule.forFeature(scoped)],
      providers: [AnyScopedCode, ...providers],
      prepare: (app) => app.useGlobalPipes(new ValidationPipe({ whitelist: true })),
    });
  });
  afterAll(() => started?.close());

  it('starts with no warning', () => {
    expect(started.logger.warnings).toEqual([]);
  });

  const identityOf = (caller) => (typeof caller === 'object' ? caller : { id: caller });
  const get = (provider) => started.app.get(provider);

  /** Sends a request such as `GET /notes`, with no token if the caller is `null`. */
  function call(caller, route: string, body?: object) {
    const [method, path] = route.split(' ');
    const request = started.http[method.toLowerCase()](path).send(body);
    if (caller === null) return request;
    const { id, ...claims } = identityOf(caller);
    return request.set(as(id, claims));
  }

  /** Runs code that the recipe does not have, to show that the policy holds without the recipe's routes. */
  const run = (caller, work: Work) =>
    get(SecurityContext).runAs(identityOf(caller), () => get(AnyScopedCode).run(work));

  return {
    get,
    call,
    run,
    refuses: (caller, work: Work) => expect(run(caller, work)).rejects.toThrow(AccessDeniedException),
    unscoped: (): EntityManager => started.dataSource.manager,
  };
}
