// What a `ScopedRepository` hands out must stay scoped wherever it is used. So it hands out views: a view is TypeORM's
// own data source, manager or runner, with the scope switched on for whatever is done through it.
import type {
  DataSource,
  EntityManager,
  EntityTarget,
  ObjectLiteral,
  QueryRunner,
  Repository,
} from 'typeorm';
import { narrowedFor } from '../reads/permitted.js';
import { callOn, inCall, REPOSITORY } from '../scoped-call.js';
import { callMethod, methodsNamed, withMembers, proxyWithMembers } from '../typeorm/hooks.js';
import { dataSourceIn, moveTo } from '../typeorm/internals.js';
import { hookManager } from './manager-hooks.js';

type RepositoryMaker = (
  target: EntityTarget<ObjectLiteral>,
  manager: EntityManager,
) => Repository<ObjectLiteral>;

const ORIGINAL = Symbol('original');

/** The manager behind a view. */
export function plainManager(manager: EntityManager): EntityManager {
  return (manager as { [ORIGINAL]?: EntityManager })[ORIGINAL] ?? manager;
}

/** The views of one `ScopedRepository`. */
export class ScopedViews {
  readonly dataSource: DataSource;
  private readonly managers = new WeakMap<EntityManager, EntityManager>();

  constructor(
    original: DataSource,
    name: string,
    private readonly repositoryFor: RepositoryMaker,
  ) {
    const managerOf = (manager: EntityManager): EntityManager => this.manager(manager);
    const view: DataSource = withMembers(original, {
      [REPOSITORY]: name,
      // typeorm-transactional makes this a getter for the manager of the current transaction.
      get manager() {
        return managerOf(original.manager);
      },
      get relationLoader() {
        return moveTo(withMembers(original.relationLoader, {}), view);
      },
      createQueryRunner: (mode?: never) => this.runner(original.createQueryRunner(mode)),
      createEntityManager: (runner?: QueryRunner) => managerOf(original.createEntityManager(runner)),
      query: (...args: unknown[]) => this.scoped(() => callMethod(original, 'query', args)),
      transaction: (...args: unknown[]) => callMethod(this.dataSource.manager, 'transaction', args),
    });
    this.dataSource = view;
  }

  manager(given: EntityManager): EntityManager {
    const original = plainManager(given);
    let view = this.managers.get(original);
    if (view === undefined) this.managers.set(original, (view = this.viewOf(hookManager(original))));
    return view;
  }

  private viewOf(original: EntityManager): EntityManager {
    const view: EntityManager = withMembers(original, {
      [ORIGINAL]: original,
      queryRunner: original.queryRunner && this.runner(original.queryRunner),
      ...methodsNamed(['getRepository', 'getTreeRepository'], (_self, _name, [target]) =>
        this.repositoryFor(target as EntityTarget<ObjectLiteral>, original),
      ),
      withRepository(repository: Repository<ObjectLiteral>) {
        // The manager is set on the repository itself, or typeorm-transactional's getter would give an unscoped one.
        return Object.defineProperty(original.withRepository.call(view, repository), 'manager', {
          value: narrowedFor(repository, view),
        });
      },
    });
    return moveTo(view, this.dataSource);
  }

  private runner(original: QueryRunner): QueryRunner {
    const { dataSource } = this;
    const managerOf = (): EntityManager => this.manager(original.manager);
    const members = {
      get manager() {
        return managerOf();
      },
      connection: dataSource,
      ...('dataSource' in original && { dataSource }),
    };
    return proxyWithMembers(original, members, (proceed) => this.scoped(proceed));
  }

  private scoped(work: () => unknown): unknown {
    return inCall(callOn(this.dataSource), work);
  }
}

export function isSameDataSource(one: object, other: object): boolean {
  return dataSourceIn(one).driver === dataSourceIn(other).driver;
}
