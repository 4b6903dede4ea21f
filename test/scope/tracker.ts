import {
  Column,
  DeleteDateColumn,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  RelationId,
} from 'typeorm';
import { Owned } from '../../src/policy/declaration/owned.decorator.js';
import { openRepositories, type Repositories } from './open-repositories.js';

const nullable = true;

@Entity()
@Owned({ owner: 'id', tenant: 'company', rules: { read: 'isAuthenticated()' } })
export class Person {
  @PrimaryColumn('varchar') id: string;
  @Column('varchar') company: string;
  @Column('varchar', { default: '' }) name: string;
  @ManyToMany(() => Project, (project) => project.members) projects: any;
}

@Entity()
@Owned({ owner: ['owner', 'members'], tenant: 'company', rules: { read: 'isOwner() or this.open' } })
export class Project {
  @PrimaryGeneratedColumn() id: number;
  @Column('varchar', { default: '' }) name: string;
  @Column('varchar') company: string;
  @Column('boolean', { default: false }) open: boolean;
  @Column('varchar') ownerId: string;
  @ManyToOne(() => Person, { nullable: false }) owner: any;
  @ManyToMany(() => Person, (person) => person.projects) @JoinTable({ name: 'member' }) members: any;
  @OneToMany(() => Task, (task) => task.project, { cascade: true }) tasks: any;
  @OneToMany(() => Doc, (doc) => doc.project, { cascade: ['insert', 'update'] }) docs: any;
  @OneToMany(() => Label, (label) => label.project, { cascade: true }) labels: any;
}

@Entity()
@Owned({
  owner: ['project.owner', 'project.members'],
  tenant: 'project.company',
  rules: { update: 'isOwner() and !this.locked', delete: 'isOwner() and !this.locked' },
})
export class Task {
  @PrimaryGeneratedColumn() id: number;
  @Column('varchar', { default: '' }) title: string;
  @Column('boolean', { default: false }) locked: boolean;
  @Column('int', { default: 0 }) points: number;
  @ManyToOne(() => Project, (project) => project.tasks, {
    onDelete: 'CASCADE',
    orphanedRowAction: 'delete',
    cascade: ['insert', 'update'],
  })
  project: any;
  @ManyToOne(() => Doc) doc: any;
  @ManyToMany(() => Doc, (doc) => doc.citedBy) @JoinTable({ name: 'citation' }) sources: any;
}

/** Owned by convention. */
@Entity()
export class Doc {
  @PrimaryGeneratedColumn() id: number;
  @Column('varchar', { nullable }) ownerId: string;
  @Column('varchar', { default: '' }) title: string;
  @Column('varchar', { nullable, unique: true }) slug: string;
  @Column('int', { default: 0 }) size: number;
  @Column('int', { nullable }) projectId: number;
  @ManyToOne(() => Project, (project) => project.docs) project: any;
  @ManyToMany(() => Task, (task) => task.sources) citedBy: any;
  @OneToOne(() => Cover, (cover) => cover.doc, { cascade: true }) cover: any;
  @DeleteDateColumn() deletedAt: Date;
}

@Entity()
export class Cover {
  @PrimaryGeneratedColumn() id: number;
  @Column('varchar') ownerId: string;
  @Column('varchar', { default: '' }) colour: string;
  @OneToOne(() => Doc, (doc) => doc.cover) @JoinColumn() doc: any;
}

/** It has no policy. */
@Entity()
export class Label {
  @PrimaryGeneratedColumn() id: number;
  @Column('varchar', { default: '' }) text: string;
  @ManyToOne(() => Project, (project) => project.labels, { onDelete: 'CASCADE' }) project: any;
  @RelationId((label: Label) => label.project) projectId: number;
}

export const entities = [Person, Project, Task, Doc, Cover, Label];

export const alice = { id: 'alice', tenantId: 'acme' };
export const bob = { id: 'bob', tenantId: 'acme' };
export const carol = { id: 'carol', tenantId: 'acme' };
export const dave = { id: 'dave', tenantId: 'globex' };
export const admin = { id: 'carol', tenantId: 'acme', roles: ['ADMIN'] };
export const support = { id: 'carol', tenantId: 'acme', roles: ['ADMIN', 'SUPPORT'] };

export const openTracker = (settings = {}) =>
  openRepositories(entities, { bypassRoles: ['ADMIN'], crossTenantRoles: ['SUPPORT'], ...settings });

/** Alice's rows have ids below 10, Bob's from 10, and those of Dave, in another tenant, from 20. */
export async function seed(db: Repositories) {
  await db.empty();
  await db.put(
    Person,
    [alice, bob, carol, dave].map(({ id, tenantId }) => ({ id, company: tenantId })),
  );
  await db.put(Project, [
    { id: 1, ownerId: 'alice', company: 'acme', name: 'shared with Bob' },
    { id: 2, ownerId: 'alice', company: 'acme' },
    { id: 10, ownerId: 'bob', company: 'acme', name: 'secret' },
    { id: 11, ownerId: 'bob', company: 'acme', open: true },
    { id: 20, ownerId: 'dave', company: 'globex', open: true },
  ]);
  await db.put('member', [{ projectId: 1, personId: 'bob' }]);
  await db.put(Doc, [
    { id: 1, ownerId: 'alice', title: 'a', slug: 'one', size: 1, projectId: 1 },
    { id: 2, ownerId: 'alice', title: 'b', slug: 'two', size: 2 },
    { id: 10, ownerId: 'bob', title: 'secret', slug: 'ten', size: 100, projectId: 1 },
    { id: 11, ownerId: 'bob', title: 'gone', slug: 'eleven', size: 100, deletedAt: new Date() },
    { id: 30, ownerId: null, title: 'ownerless', size: 100 },
    { id: 31, ownerId: 'ALICE', title: 'another spelling', size: 100 },
  ]);
  await db.put(Task, [
    { id: 1, project: { id: 1 }, doc: { id: 10 } },
    { id: 2, project: { id: 1 }, locked: true },
    { id: 3, project: { id: 2 }, doc: { id: 1 } },
    { id: 10, project: { id: 10 } },
    { id: 11, project: { id: 11 } },
    { id: 20, project: { id: 20 } },
  ]);
  await db.put(
    'citation',
    [1, 10].map((docId) => ({ taskId: 1, docId })),
  );
  await db.put(Cover, [{ id: 10, ownerId: 'bob', doc: { id: 10 } }]);
  await db.put(
    Label,
    [1, 10].map((id) => ({ id, project: { id } })),
  );
}
