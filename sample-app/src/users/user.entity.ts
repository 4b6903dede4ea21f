import { HandleAuthorizationDenied, Owned, PreAuthorize } from 'nestjs-ownership';
import { Column, Entity, Index, ManyToOne, PrimaryGeneratedColumn } from 'typeorm';
import { Organization } from './organization.entity.js';

export const ROLES = ['USER', 'MANAGER', 'ADMIN'] as const;
export type Role = (typeof ROLES)[number];

/** Colleagues see each other: the tenant is part of every rule. */
@Entity()
@Owned({
  owner: 'id',
  tenant: 'organization',
  rules: { read: 'isAuthenticated()' },
  // People edit their own account, but nobody changes their own role.
  fields: { role: { write: "hasRole('ADMIN') and this.id != principal.id" } },
})
export class User {
  @PrimaryGeneratedColumn()
  id!: number;

  @Column({ unique: true })
  username!: string;

  /** Masked wherever a user is returned under `@AuthorizeReturnObject()`. */
  @Column()
  @PreAuthorize("this.id == principal.id or hasRole('ADMIN')")
  @HandleAuthorizationDenied(() => '***')
  email!: string;

  @Column({ select: false })
  passwordHash!: string;

  @Column({ type: 'varchar' })
  role!: Role;

  @Column()
  @Index()
  organizationId!: number;

  @ManyToOne(() => Organization)
  organization!: Organization;
}
