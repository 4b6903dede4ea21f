import { Column, CreateDateColumn, Index, PrimaryGeneratedColumn } from 'typeorm';
import { Owned } from '../policy/declaration/owned.decorator.js';

/** Who may read an `OwnedResource`: its owner alone, or anyone. */
export type Visibility = 'PRIVATE' | 'PUBLIC';

/**
 * A base entity: anyone reads a public row, and only the owner writes.
 * Applications store these columns, so none of their names, types or defaults may ever change.
 */
@Owned({ owner: 'ownerId', rules: { read: "this.visibility == 'PUBLIC' or isOwner()" } })
export abstract class OwnedResource {
  /** The generated primary key. */
  @PrimaryGeneratedColumn()
  id!: number;

  /** When the row was added. The database sets it. */
  @CreateDateColumn()
  createdAt!: Date;

  /** The owner's `authentication.id`, as text. */
  @Index()
  @Column({ type: 'varchar', length: 255 })
  ownerId!: string;

  /** Whether others may read the row. A new row is private. */
  @Index()
  @Column({ type: 'varchar', length: 16, default: 'PRIVATE' })
  visibility!: Visibility;

  /** Free text that the owner may set. */
  @Column({ type: 'text', nullable: true })
  description!: string | null;
}
