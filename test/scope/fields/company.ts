import { Owned } from 'nestjs-ownership';
import {
  AfterLoad,
  Column,
  DeleteDateColumn,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  RelationId,
  VersionColumn,
  VirtualColumn,
} from 'typeorm';
import { dialect } from '../../support/database.js';
import { ALICE, BOB } from '../writes/use-application.js';

export const HR = { id: 9, roles: ['HR'] };
export const quoted = (name) => (dialect === 'mariadb' ? `\`${name}\`` : `"${name}"`);
export const seenByListener = [];

const selfOrHr = "isOwner() or hasRole('HR')";
const hr = "hasRole('HR')";

export class Address {
  @Column('varchar', { nullable: true }) street;
  @Column('varchar', { nullable: true }) city;
}

@Entity()
export class Skill {
  @PrimaryColumn('int') id;
  @ManyToMany(() => Employee, 'skills') employees;
}

/** Anyone may read and update any employee, so that only the field rules stand in the way. */
@Entity()
@Owned({
  owner: 'userId',
  rules: {
    read: 'this.salary != 666',
    update: 'isAuthenticated()',
    delete: 'isAuthenticated()',
    create: 'isAuthenticated()',
  },
  fields: {
    salary: { read: selfOrHr, write: hr },
    band: { read: 'isAuthenticated() and this.id != 3' },
    role: { write: hr },
    secret: { read: 'isOwner()', write: 'isAuthenticated()' },
    address: { read: selfOrHr },
    mentor: { read: selfOrHr },
    skills: { read: selfOrHr },
    reviews: { read: hr },
  },
})
export class Employee {
  @PrimaryColumn('int') id;
  @Column('int') userId;
  @Column('varchar', { default: '' }) name;
  @Column('int', { nullable: true }) salary;
  @VirtualColumn('int', { query: (alias) => `CASE WHEN ${alias}.salary > 150 THEN 2 ELSE 1 END` }) band;
  @Column('varchar', { default: 'USER' }) role = 'USER';
  @Column('varchar', { nullable: true, default: 'unset' }) secret = 'unset';
  @Column(() => Address) address;
  @Column('int', { nullable: true }) mentorId;
  @ManyToOne(() => Employee, 'mentees') mentor;
  @OneToMany(() => Employee, 'mentor') mentees;
  @ManyToMany(() => Skill, 'employees') @JoinTable() skills;
  @RelationId('skills') skillIds;
  @OneToMany(() => Review, 'employee', { cascade: true }) reviews;
  @VersionColumn({ default: 1 }) version;
  @DeleteDateColumn() deletedAt;

  @AfterLoad() note() {
    seenByListener.push([this.id, this.salary, this.secret]);
  }
}

@Entity()
@Owned({ owner: 'authorId', rules: { read: 'isAuthenticated()', create: 'isAuthenticated()' } })
export class Review {
  @PrimaryGeneratedColumn() id;
  @Column('int') authorId;
  @Column('int', { nullable: true }) employeeId;
  @ManyToOne(() => Employee, 'reviews') employee;
}

export const company = {
  owned: [Employee, Review],
  open: [Skill],
  async seed(manager) {
    await manager.insert(Skill, [{ id: 1 }, { id: 2 }]);
    const row = (id, userId, name, salary, more = {}) => ({
      id,
      userId,
      name,
      salary,
      secret: `${name}'s`,
      address: { street: `${name} St`, city: 'Oslo' },
      ...more,
    });
    await manager.save(Employee, [row(3, 3, 'carol', 300), row(4, 4, 'dave', 666)]);
    await manager.save(Employee, [
      row(1, ALICE, 'alice', 100, { mentorId: 3, skills: [{ id: 1 }] }),
      row(2, BOB, 'bob', 200, { mentorId: 3, skills: [{ id: 1 }, { id: 2 }] }),
    ]);
    await manager.insert(Review, { authorId: ALICE, employeeId: 2 });
  },
};
