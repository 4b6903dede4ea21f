import {
  type EntityManager,
  type EntityTarget,
  type ObjectLiteral,
  type QueryRunner,
  Repository,
  TreeRepository,
  type UpdateResult,
} from 'typeorm';
import { entityName } from '../../policy/schema/data-sources.js';
import type { CallerId } from '../../support/caller.js';
import { shareInstanceCheck } from '../../support/process-wide.js';
import { narrowedFor, narrowing } from '../reads/permitted.js';
import { inCall, newCall } from '../scoped-call.js';
import { callMethod } from '../typeorm/hooks.js';
import { dataSourceIn } from '../typeorm/internals.js';
import { transfer } from '../writes/transfer.js';
import { isSameDataSource, plainManager, ScopedViews } from './scoped-views.js';

/**
 * A TypeORM `Repository` whose reads give only the rows that the current caller may read, and whose writes are checked
 * against the entity's policy. Its `manager` and its builders are scoped too. A call with no security context throws.
 * Get one with `@InjectScopedRepository`.
 */
export class ScopedRepository<Entity extends ObjectLiteral> extends TreeRepository<Entity> {
  /**
   * The arguments are TypeORM's own, since `extend` and `withRepository` call the constructor.
   * @internal
   */
  constructor(target: EntityTarget<Entity>, given: EntityManager, _queryRunner?: QueryRunner) {
    const manager = plainManager(given);
    const name = `ScopedRepository<${entityName(target)}>`;
    const views = new ScopedViews(dataSourceIn(manager), name, (...args) => new ScopedRepository(...args));
    super(target, manager, views.manager(manager).queryRunner);
    // A plain repository is asked for its manager on each use, since that is how typeorm-transactional names the
    // transaction to join.
    const joining = manager.queryRunner ? { manager } : new Repository(target, manager);
    Object.defineProperty(this, 'manager', {
      get: () => narrowedFor(this, views.manager(joining.manager)),
      enumerable: false,
      configurable: true,
    });
  }

  /** Gives the same repository, still scoped, inside the transaction of `manager`. */
  withManager(manager: EntityManager): ScopedRepository<Entity> {
    if (!isSameDataSource(manager, this.manager)) {
      const name = `ScopedRepository<${entityName(this.target)}>`;
      throw new Error(`${name}.withManager was given the manager of another data source.`);
    }
    return new (this.constructor as typeof ScopedRepository)(this.target, manager);
  }

  /**
   * Gives a repository whose reads have only the rows that the caller may both read and do `action` to, as in
   * `expenses.permitted('approve').find()`. Its writes are unchanged.
   */
  permitted(action: string): this {
    // eslint-disable-next-line @typescript-eslint/no-unsafe-class-instance-assignment -- `extend` calls a subclass's constructor
    return this.extend(narrowing(this, action));
  }

  /**
   * Gives a row to another owner, if the `transfer` rule allows. A composite key is an object. Where a policy stores
   * several owners, `ownerPath` picks one other than the first.
   */
  async transfer(
    id: CallerId | Partial<Entity>,
    newOwnerId: CallerId,
    ownerPath?: string,
  ): Promise<UpdateResult> {
    const { manager, metadata } = this;
    const call = newCall(dataSourceIn(manager), 'transfer');
    return transfer(call, manager.queryRunner, metadata, { id, newOwnerId, ownerPath });
  }
}

shareInstanceCheck(ScopedRepository, 'ScopedRepository');

/** These methods touch no table, so they need no caller. */
const LOCAL = /^(constructor|metadata|extend|hasId|getId|merge|create.*)$/;

// Each of TypeORM's methods becomes one scoped call, so that a rule is evaluated once however many statements the
// method sends. The methods are listed at run time, since they differ between versions.
for (const name of [Repository, TreeRepository].flatMap(({ prototype }) =>
  Object.getOwnPropertyNames(prototype),
)) {
  if (LOCAL.test(name) || name === 'manager') continue;
  const { [name]: value } = {
    async [name](this: ScopedRepository<ObjectLiteral>, ...args: unknown[]): Promise<unknown> {
      const call = newCall(dataSourceIn(this.manager), name);
      call.binding.access();
      return await inCall(call, () => callMethod(TreeRepository.prototype, name, args, this));
    },
  };
  Object.defineProperty(ScopedRepository.prototype, name, { value, writable: true, configurable: true });
}
