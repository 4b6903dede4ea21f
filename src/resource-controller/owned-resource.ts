import { Column, CreateDateColumn, Index, PrimaryGeneratedColumn } from 'typeorm';
import { Owned } from '../policy/declaration/owned.decorator.js';

export type Visibility = 'PRIVATE' | 'PUBLIC';

/**
 * A base entity: anyone reads a public row, and only the owner writes.
 * Applications store these columns, so none of their names, types or defaults may ever change.
 */
@Owned({ owner: 'ownerId', rules: { read: "this.visibility == 'PUBLIC' or isOwner()" } })
export abstract class OwnedResource {
  @PrimaryGeneratedColumn()
  id!: number;

  @CreateDateColumn()
  createdAt!: Date;

  /** The owner's `authentication.id`, as text. */
  @Index()
  @Column({ type: 'varchar', length: 255 })
  ownerId!: string;

  @Index()
  @Column({ type: 'varchar', length: 16, default: 'PRIVATE' })
  visibility!: Visibility;

  @Column({ type: 'text', nullable: true })
  description!: string | null;
}
