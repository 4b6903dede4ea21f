import { Owned } from 'nestjs-ownership';
import { Column, Entity, Index, ManyToOne, PrimaryGeneratedColumn } from 'typeorm';
import { Project } from '../projects/project.entity.js';

/** This one policy decides the by-id checks, the list and every write in TasksController. */
@Entity()
@Owned({
  tenant: 'project.organization',
  // A task asks its project's policy, and so need not know who the members are or that projects nest.
  rules: {
    read: "hasPermission(this.project, 'read')",
    create: "hasPermission(this.project, 'update')",
    update: "hasPermission(this.project, 'update')",
    delete: "hasPermission(this.project, 'update') and (this.done or hasRole('MANAGER'))",
    transfer: 'denyAll',
  },
  // Only a manager reopens a finished task.
  afterUpdate: "this.done or !before.done or hasRole('MANAGER')",
})
export class Task {
  @PrimaryGeneratedColumn()
  id!: number;

  @Column()
  title!: string;

  @Column({ default: false })
  done!: boolean;

  @Column()
  @Index()
  projectId!: number;

  @ManyToOne(() => Project, { onDelete: 'CASCADE' })
  project!: Project;
}
