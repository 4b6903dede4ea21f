import { Column, Entity, Index, ManyToOne, OneToMany, PrimaryGeneratedColumn, Unique } from 'typeorm';
import { Owned } from '../built.js';

const IS_ADMIN = "!this.team.memberships.?[userId == principal.id and role == 'admin'].empty";

@Entity()
@Owned({ owner: 'memberships.userId' })
export class Team {
  @PrimaryGeneratedColumn() id!: number;
  @Column() name!: string;
  @OneToMany(() => Membership, ({ team }) => team) memberships!: Membership[];
}

@Entity()
@Owned({ owner: 'team.memberships.userId', rules: { create: IS_ADMIN, update: IS_ADMIN, delete: IS_ADMIN } })
@Unique(['teamId', 'userId'])
@Index(['userId', 'teamId'])
export class Membership {
  @PrimaryGeneratedColumn() id!: number;
  @Column() teamId!: number;
  @Column() userId!: string;
  @Column() role!: string;
  @Column() rank!: number;
  @ManyToOne(() => Team, ({ memberships }) => memberships) team!: Team;
}

export const TEAMS = [Team, Membership];
