import { Column, Entity, Index, JoinTable, ManyToMany, ManyToOne, PrimaryColumn } from 'typeorm';
import { Owned } from '../built.js';

@Entity()
export class User {
  @PrimaryColumn() id!: number;
}

@Entity()
@Owned({ owner: 'members' })
export class Project {
  @PrimaryColumn() id!: number;
  @Column() name!: string;
  @ManyToMany(() => User) @JoinTable() members!: User[];
}

@Entity()
@Owned({ rules: { read: "hasPermission(this.project, 'read')" } })
export class Task {
  @PrimaryColumn() id!: number;
  @Column() title!: string;
  @Column() done!: boolean;
  @Column() @Index('task_project') projectId!: number;
  @ManyToOne(() => Project) project!: Project;
}

@Entity()
@Owned({ owner: 'ownerId', rules: { read: "isOwner() or hasPermission(this.parent, 'read')" } })
export class Folder {
  @PrimaryColumn() id!: number;
  @Column() title!: string;
  @Column({ type: 'int', nullable: true }) @Index('folder_owner') ownerId!: number | null;
  @Column({ type: 'int', nullable: true }) @Index('folder_parent') parentId!: number | null;
  @ManyToOne(() => Folder) parent!: Folder | null;
}

@Entity()
@Owned({ owner: 'ownerId' })
export class Order {
  @PrimaryColumn() id!: number;
  @Column() @Index('order_owner') ownerId!: number;
}

@Entity()
@Owned({ rules: { read: "hasPermission(this.order, 'read')" } })
export class Line {
  @PrimaryColumn() id!: number;
  @Column() title!: string;
  @Column() @Index('line_order') orderId!: number;
  @ManyToOne(() => Order) order!: Order;
}

export const TRACKER = [User, Project, Task, Folder, Order, Line];
