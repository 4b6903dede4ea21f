import {
  BadRequestException,
  Body,
  Delete,
  Get,
  HttpCode,
  type OnApplicationBootstrap,
  Post,
  Put,
  Query,
  type Type,
  ValidationPipe,
} from '@nestjs/common';
import type { DeepPartial, FindOptionsOrder, FindOptionsWhere } from 'typeorm';
import { IgnoreOwnership } from '../guard/decorators/ignore-ownership.decorator.js';
import { noSuchRow } from '../guard/verify-ownership/ownership-failures.js';
import { VerifiedEntity } from '../guard/decorators/verified-entity.decorator.js';
import { VerifyOwnership } from '../guard/decorators/verify-ownership.decorator.js';
import { CallerOptional, Public } from '../method-security/decorators/public.decorator.js';
import type { ColumnMetadata } from '../policy/schema/column-type.js';
import { InjectScopedRepository } from '../scope/entry/inject-scoped-repository.decorator.js';
import type { OwnedResource } from './owned-resource.js';
import type { ScopedRepository } from '../scope/entry/scoped-repository.js';
import { rethrowAsClientError } from './database-errors.js';
import { assertComplete, bodyOf, readFields } from './field-values.js';
import { assertNotHidden, hasHiddenFields, withoutHiddenFields } from './hidden-fields.js';
import type { OwnedResourceOptions, OwnedResourceRoutes, ResourcePage } from './owned-resource-routes.js';
import { DescribesBody, DescribesPaging } from './openapi-parameters.js';
import { LIMIT, OFFSET, readPage } from './paging.js';
import { readFromPrimary } from './read-from-primary.js';
import { isInsertable, isUpdatable, settableColumns, updatesAnything } from './settable-columns.js';

/** Binds the body, and validates it by the DTO class whether or not the application has a global ValidationPipe. */
function bodyAs(dto: Type<object> | undefined): ParameterDecorator {
  return dto === undefined ? Body() : Body(new ValidationPipe({ expectedType: dto }));
}

/** Shows a DTO class to Swagger and to global pipes, which read the parameter's declared type. */
function declareBodyType(
  prototype: object,
  method: string,
  index: number,
  dto: Type<object> | undefined,
): void {
  const types = Reflect.getOwnMetadata('design:paramtypes', prototype, method) as unknown[];
  if (dto !== undefined) types[index] = dto;
}

function newOwnerIn(body: unknown, ownerColumn: readonly ColumnMetadata[]): string {
  const given = bodyOf(body).ownerId;
  const { ownerId } = readFields(ownerColumn, {
    ownerId: Number.isSafeInteger(given) ? String(given) : given,
  });
  if (typeof ownerId !== 'string' || ownerId.trim() === '')
    throw new BadRequestException(['ownerId is required']);
  return ownerId;
}

/**
 * Makes a base class with create, list, read, update, delete and transfer routes for an `OwnedResource`. Extend it with
 * a `@Controller()`, and import `OwnershipModule.forFeature([entity])`.
 */
export function OwnedResourceController<Entity extends OwnedResource>(
  entity: Type<Entity>,
  options: OwnedResourceOptions<NoInfer<Entity>> = {},
): Type<OwnedResourceRoutes<Entity>> {
  const { fields = [], createDto, updateDto, by, dataSource } = options;
  const verify = (action?: string): MethodDecorator =>
    VerifyOwnership(entity, 'id', { by, dataSource, action });
  const keyOf = ({ id }: Entity): FindOptionsWhere<Entity> => ({ id }) as FindOptionsWhere<Entity>;
  const properties = {
    ...Object.fromEntries(fields.map((field) => [field, {}])),
    visibility: { type: 'string', enum: ['PRIVATE', 'PUBLIC'] },
    description: { type: 'string', nullable: true },
  };
  const describesFields = (dto: unknown): MethodDecorator =>
    dto ? () => undefined : DescribesBody({ properties });

  // The opt-out is on the class, because on a method it would lift a subclass's own @VerifyOwnership. @Scoped() is left
  // to the subclass, since it would also scope its hooks and the application's interceptors.
  @IgnoreOwnership("the entity's policy is applied by a ScopedRepository")
  class OwnedResourceBase implements OwnedResourceRoutes<Entity>, OnApplicationBootstrap {
    @InjectScopedRepository(entity, dataSource)
    readonly repository!: ScopedRepository<Entity>;

    /** A mistake in `fields` or `by` stops start-up. */
    onApplicationBootstrap(): void {
      settable(this);
      if (by !== undefined) assertNotHidden(this.constructor.name, this.repository.metadata, by);
    }

    @Post()
    @describesFields(createDto)
    async create(@bodyAs(createDto) body: unknown): Promise<Entity> {
      const columns = settable(this).filter(isInsertable);
      const row = this.repository.create(readFields(columns, body) as DeepPartial<Entity>);
      await this.beforeCreate(row);
      assertComplete(columns, row);
      await this.repository.save(row).catch(rethrowAsClientError);
      return hasHiddenFields(this.repository.metadata) ? readBack(this, row) : row;
    }

    @Get()
    @DescribesPaging(LIMIT, OFFSET)
    @CallerOptional()
    async list(
      @Query('limit') limit?: unknown,
      @Query('offset') offset?: unknown,
    ): Promise<ResourcePage<Entity>> {
      const order = { id: 'ASC' } as FindOptionsOrder<Entity>;
      const [items, total] = await this.repository.findAndCount({ ...readPage(limit, offset), order });
      return { items, total };
    }

    @Get(':id')
    @CallerOptional()
    @verify()
    findOne(@VerifiedEntity(entity) row: Entity): Entity {
      return row;
    }

    @Put(':id')
    @describesFields(updateDto)
    @verify()
    async update(@VerifiedEntity(entity) row: Entity, @bodyAs(updateDto) body: unknown): Promise<Entity> {
      const changes = readFields(settable(this).filter(isUpdatable), body) as Partial<Entity>;
      await this.beforeUpdate(row, changes);
      if (!updatesAnything(this.repository.metadata, changes)) return row;
      // Only what was sent is written, so that a request running beside this one loses nothing.
      const { affected } = await this.repository
        .update(keyOf(row), changes as never)
        .catch(rethrowAsClientError);
      if (affected === 0) throw noSuchRow();
      return readBack(this, Object.assign(row, changes));
    }

    @Delete(':id')
    @HttpCode(204)
    @verify()
    async remove(@VerifiedEntity(entity) row: Entity): Promise<void> {
      const how = this.repository.metadata.deleteDateColumn === undefined ? 'delete' : 'softDelete';
      const { affected } = await this.repository[how](keyOf(row)).catch(rethrowAsClientError);
      if (affected === 0) throw noSuchRow();
    }

    @Put(':id/owner')
    @DescribesBody({ required: ['ownerId'], properties: { ownerId: { type: 'string' } } })
    @verify('transfer')
    async transfer(@VerifiedEntity(entity) row: Entity, @Body() body: unknown): Promise<Entity> {
      const ownerId = newOwnerIn(body, this.repository.metadata.findColumnsWithPropertyPath('ownerId'));
      await this.repository.transfer(row.id, ownerId).catch(rethrowAsClientError);
      row.ownerId = ownerId;
      return hasHiddenFields(this.repository.metadata) ? readBack(this, row) : row;
    }

    // The hooks are public so that a subclass's class-level rules, which the route has passed, are not asked of them.
    @Public()
    beforeCreate(_row: Entity): void | Promise<void> {}

    @Public()
    beforeUpdate(_row: Entity, _changes: Partial<Entity>): void | Promise<void> {}
  }

  function settable({ repository, constructor }: OwnedResourceBase): ColumnMetadata[] {
    return settableColumns(constructor.name, repository.metadata, fields);
  }

  /** The row as the caller sees it after a write. If they may not read it now, they get what was written of it. */
  async function readBack({ repository }: OwnedResourceBase, written: Entity): Promise<Entity> {
    return (
      (await readFromPrimary(repository, keyOf(written))) ?? withoutHiddenFields(repository.metadata, written)
    );
  }

  declareBodyType(OwnedResourceBase.prototype, 'create', 0, createDto);
  declareBodyType(OwnedResourceBase.prototype, 'update', 1, updateDto);
  return OwnedResourceBase;
}
