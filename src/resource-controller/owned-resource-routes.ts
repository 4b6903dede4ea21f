import type { Type } from '@nestjs/common';
import type { OwnedResource } from './owned-resource.js';
import type { ScopedRepository } from '../scope/entry/scoped-repository.js';

/** The options of `OwnedResourceController`. */
export interface OwnedResourceOptions<Entity extends OwnedResource> {
  /** The columns that a client may set, beside `visibility` and `description`. */
  readonly fields?: readonly Exclude<keyof Entity & string, 'id' | 'ownerId' | 'createdAt'>[];
  /** Validates the body of `POST /` with class-validator. */
  readonly createDto?: Type<object>;
  /** Validates the body of `PUT /:id` with class-validator. */
  readonly updateDto?: Type<object>;
  /** A unique column that `/:id` stands for, in place of the key. */
  readonly by?: keyof Entity & string;
  /** The name of the data source that has the entity, if it is not the default one. */
  readonly dataSource?: string;
}

/** The answer to a resource's `GET /`. */
export interface ResourcePage<Entity> {
  /** The rows of this page, in the order of their ids. */
  readonly items: Entity[];
  /** How many rows the caller may read, on all pages. */
  readonly total: number;
}

/** What a subclass of `OwnedResourceController(…)` inherits. */
export interface OwnedResourceRoutes<Entity extends OwnedResource> {
  /** The entity's repository, scoped to the caller, for your hooks and your own routes. */
  readonly repository: ScopedRepository<Entity>;
  /** `POST /` adds a row, which the caller owns. */
  create(body: unknown): Promise<Entity>;
  /** `GET /?limit&offset` gives a page of the rows that the caller may read. */
  list(limit?: unknown, offset?: unknown): Promise<ResourcePage<Entity>>;
  /** `GET /:id` gives the row, if the caller may read it. */
  findOne(row: Entity): Entity | Promise<Entity>;
  /** `PUT /:id` changes only the fields that were sent. */
  update(row: Entity, body: unknown): Promise<Entity>;
  /** `DELETE /:id` deletes the row, softly if the entity has a `@DeleteDateColumn`. */
  remove(row: Entity): Promise<void>;
  /** `PUT /:id/owner` gives the row to the body's `ownerId`. */
  transfer(row: Entity, body: unknown): Promise<Entity>;
  /** Override this to change the new row before it is saved, or throw to refuse it. */
  beforeCreate(row: Entity): void | Promise<void>;
  /** Override this to alter `changes` before they are written, or throw to refuse them. `row` is as stored. */
  beforeUpdate(row: Entity, changes: Partial<Entity>): void | Promise<void>;
}
