import { Owned } from 'nestjs-ownership';
import {
  Column,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  RelationId,
  VersionColumn,
  VirtualColumn,
} from 'typeorm';

export const CLERK = { id: 1 };
export const AUDITOR = { id: 1, roles: ['AUDITOR'] };
export const IDS = [1, 2, 3, 4, 5, 6, 7, 8];
export const NUMBERS = [null, 0, 1, 2, 3];
export const TEXTS = [null, 'a', 'ab', 'b'];

const anyone = 'isAuthenticated()';
const rules = { read: anyone, create: anyone, update: anyone, delete: anyone };
const ifOwn = "isOwner() or hasRole('AUDITOR')";
const ifOpen = "this.open == 1 or hasRole('AUDITOR')";
const nullable = true;

class Home {
  @Column('varchar', { nullable }) city;
}

@Entity()
export class Course {
  @PrimaryColumn('int') id;
  @ManyToMany(() => Student, 'courses') students;
}

/** No rule reads a hidden value and no constraint holds one, since those may tell of it. */
@Entity()
@Owned({
  owner: 'ownerId',
  rules,
  fields: {
    fee: { read: ifOwn },
    doubled: { read: ifOwn },
    band: { read: ifOwn },
    home: { read: ifOwn },
    courses: { read: ifOwn },
    grades: { read: ifOwn },
    code: { read: ifOpen, write: anyone },
    tutor: { read: ifOpen, write: anyone },
  },
})
export class Student {
  @PrimaryColumn('int') id;
  @Column('int') ownerId;
  @Column('int', { default: 0 }) open;
  @Column('varchar', { default: '' }) name;
  @Column('int', { nullable }) fee;
  @Column('int', { nullable, asExpression: 'fee * 2', generatedType: 'STORED', insert: false, update: false })
  doubled;
  @VirtualColumn('int', { query: (alias) => `${alias}.fee + 1` }) band;
  @Column('varchar', { nullable, default: 'unset' }) code;
  @Column(() => Home) home;
  @Column('int', { nullable }) tutorId;
  @ManyToOne(() => Student, 'pupils', { createForeignKeyConstraints: false }) tutor;
  @OneToMany(() => Student, 'tutor') pupils;
  @RelationId('pupils') pupilIds;
  @ManyToMany(() => Course, 'students') @JoinTable({ name: 'enrolment' }) courses;
  @OneToMany(() => Grade, 'student') grades;
  @VersionColumn() version;
}

@Entity()
@Owned({ owner: 'ownerId', rules })
export class Grade {
  @PrimaryColumn('int') id;
  @Column('int') ownerId;
  @Column('int') studentId;
  @ManyToOne(() => Student, 'grades') student;
}

/** Draws what the clerk may see from `shown`, and all else from `hidden`. */
export async function storeStudents(manager, shown, hidden) {
  const [own, others] = [IDS.slice(0, 3), IDS.slice(3)];
  const links = [];
  const students = IDS.map((id) => {
    const open = shown.below(2);
    const [ifOwn, ifOpen] = [own.includes(id) ? shown : hidden, open ? shown : hidden];
    links.push(...ifOwn.some([1, 2, 3]).map((courseId) => ({ studentId: id, courseId })));
    return {
      id,
      open,
      ownerId: own.includes(id) ? CLERK.id : 2,
      name: shown.pick(['a', 'b']),
      fee: ifOwn.pick(NUMBERS),
      home: { city: ifOwn.pick(TEXTS) },
      code: ifOpen.pick(TEXTS),
      tutorId: ifOpen.pick([null, ...IDS]),
    };
  });
  const grades = IDS.map((id) => ({
    id,
    ownerId: 2,
    studentId: shown.chance(0.4) ? shown.pick(own) : hidden.pick(others),
  }));
  const insert = (into, rows) =>
    manager.createQueryBuilder().insert().into(into).values(rows).updateEntity(false).execute();
  await insert(Course, [{ id: 1 }, { id: 2 }, { id: 3 }]);
  await insert(Student, students);
  await insert(Grade, grades);
  if (links.length > 0) await insert('enrolment', links);
}
