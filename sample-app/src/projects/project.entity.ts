import { Owned } from 'nestjs-ownership';
import { Column, Entity, Index, JoinTable, ManyToMany, ManyToOne, PrimaryGeneratedColumn } from 'typeorm';
import { Organization } from '../users/organization.entity.js';
import { User } from '../users/user.entity.js';

/** Projects nest. Whoever works on one also works on those below it, at any depth. */
@Entity()
@Owned({
  owner: ['lead', 'members'],
  tenant: 'organization',
  rules: {
    read: "isOwner() or hasPermission(this.parent, 'read')",
    update: "isOwner() or hasPermission(this.parent, 'update')",
    delete: "hasRole('MANAGER') and (isOwner() or hasPermission(this.parent, 'update'))",
  },
})
export class Project {
  @PrimaryGeneratedColumn()
  id!: number;

  @Column()
  name!: string;

  @Column()
  @Index()
  organizationId!: number;

  @ManyToOne(() => Organization)
  organization!: Organization;

  @Column()
  @Index()
  leadId!: number;

  @ManyToOne(() => User)
  lead!: User;

  @ManyToMany(() => User)
  @JoinTable()
  members!: User[];

  @Column({ type: 'int', nullable: true })
  @Index()
  parentId!: number | null;

  @ManyToOne(() => Project, { onDelete: 'CASCADE' })
  parent!: Project | null;
}
