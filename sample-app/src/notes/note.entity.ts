import { Owned, OwnedResource } from 'nestjs-ownership';
import { Column, Entity, Index } from 'typeorm';

/**
 * The base class brings the owner and the rules: a note is private until its owner makes it public.
 * The tenant keeps public notes, and admins, inside the organization.
 * A note with no organization is an announcement to all of them, which no caller can write.
 */
@Entity()
@Owned({ tenant: 'organizationId', shared: 'this.organizationId == null' })
export class Note extends OwnedResource {
  @Column()
  title!: string;

  @Column({ type: 'int', nullable: true })
  @Index()
  organizationId!: number | null;
}
