import type { Type } from '@nestjs/common';
import type { OwnedResource } from './owned-resource.js';
import type { ScopedRepository } from '../scope/entry/scoped-repository.js';

export interface OwnedResourceOptions<Entity extends OwnedResource> {
  /** The columns that a client may set, beside `visibility` and `description`. */
  readonly fields?: readonly Exclude<keyof Entity & string, 'id' | 'ownerId' | 'createdAt'>[];
  /** Validates the body of `POST /` with class-validator. */
  readonly createDto?: Type<object>;
  /** Validates the body of `PUT /:id` with class-validator. */
  readonly updateDto?: Type<object>;
  /** A unique column that `/:id` stands for, in place of the key. */
  readonly by?: keyof Entity & string;
  readonly dataSource?: string;
}

export interface ResourcePage<Entity> {
  readonly items: Entity[];
  readonly total: number;
}

/** What a subclass of `OwnedResourceController(…)` inherits. */
export interface OwnedResourceRoutes<Entity extends OwnedResource> {
  readonly repository: ScopedRepository<Entity>;
  create(body: unknown): Promise<Entity>;
  list(limit?: unknown, offset?: unknown): Promise<ResourcePage<Entity>>;
  findOne(row: Entity): Entity | Promise<Entity>;
  update(row: Entity, body: unknown): Promise<Entity>;
  remove(row: Entity): Promise<void>;
  transfer(row: Entity, body: unknown): Promise<Entity>;
  /** May change the new row, or throw to refuse it. */
  beforeCreate(row: Entity): void | Promise<void>;
  /** May alter `changes`, or throw to refuse them. `row` is as stored. */
  beforeUpdate(row: Entity, changes: Partial<Entity>): void | Promise<void>;
}
