import { BadRequestException } from '@nestjs/common';
import type { DataSource, EntityMetadata, InsertEvent, ObjectLiteral, UpdateEvent } from 'typeorm';
import { maskedKeysOf, type Masks } from '../method-security/results/masks.js';

interface ValueReader {
  readonly propertyPath: string;
  getEntityValue(entity: ObjectLiteral, ...rest: never[]): unknown;
}

function isMaskedAt(entity: unknown, [key, ...rest]: readonly string[]): boolean {
  if (typeof entity !== 'object' || entity === null || key === undefined) return false;
  return (
    maskedKeysOf(entity).includes(key) || (rest.length > 0 && isMaskedAt(Reflect.get(entity, key), rest))
  );
}

// A mask is what a denial handler gives in place of a hidden value, and it must never be stored. Every write reads its
// values through `getEntityValue`, and skips a column that gives `undefined`. A subscriber would be too late, since the
// change is recorded before it runs. The tests in test/method-security pin this.
function hideMasks(reader: ValueReader): void {
  const read = reader.getEntityValue.bind(reader);
  const path = reader.propertyPath.split('.');
  reader.getEntityValue = (entity, ...rest) => (isMaskedAt(entity, path) ? undefined : read(entity, ...rest));
}

function refusal(property: string): Error {
  return new BadRequestException(`${property} holds a mask, which cannot be stored`);
}

/** Refuses a mask in a copy of an entity, as from a spread or a client, where `hideMasks` cannot recognize it. */
function refuseCopiedMasks(
  masks: Masks,
  { target }: EntityMetadata,
  entity: object | undefined,
  stored?: object,
): void {
  if (typeof target !== 'function' || entity === undefined) return;
  const key = masks.copiedMaskIn(target.prototype as object, entity, stored);
  if (key !== undefined) throw refusal(String(key));
}

/** `update(criteria, values)` writes from a copy of its own, in which `hideMasks` would not see them. */
function refuseMaskedValues({ columns }: EntityMetadata, values: object | undefined): void {
  const masked = columns.find(({ propertyPath }) => isMaskedAt(values, propertyPath.split('.')));
  if (masked !== undefined) throw refusal(masked.propertyPath);
}

/** Keeps the masks that denial handlers give from being written to this data source. */
export function shieldFromMasks(
  dataSource: DataSource,
  masks: Masks,
  mayBeMasked: (metadata: EntityMetadata) => boolean,
): void {
  const maskable = dataSource.entityMetadatas.filter(mayBeMasked);
  for (const metadata of maskable) [...metadata.columns, ...metadata.relations].forEach(hideMasks);
  const subscribe = (): void =>
    void dataSource.subscribers.push({
      beforeInsert: ({ metadata, entity }: InsertEvent<object>) => refuseCopiedMasks(masks, metadata, entity),
      beforeUpdate: ({ metadata, entity, databaseEntity }: UpdateEvent<object | undefined>) => {
        if (databaseEntity === undefined && mayBeMasked(metadata)) refuseMaskedValues(metadata, entity);
        refuseCopiedMasks(masks, metadata, entity, databaseEntity);
      },
    });
  // With a subscriber, TypeORM works out the changes of every `save` twice. Most applications never make a mask.
  if (maskable.length > 0) subscribe();
  else masks.whenUsed(subscribe);
}
