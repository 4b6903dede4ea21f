import { Owned } from 'nestjs-ownership';
import { Column, Entity, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { alice, bob } from './start.js';

@Entity()
@Owned({ owner: 'ownerId' })
export class Project {
  @PrimaryColumn('int') id;
  @Column('int') ownerId;
  @Column('varchar', { default: '' }) name;
  @OneToMany(() => Note, (note) => note.project) notes;
}

@Entity()
@Owned({ owner: 'ownerId' })
export class Note {
  @PrimaryColumn('int') id;
  @Column('int') ownerId;
  @Column('varchar', { default: '' }) title;
  @Column('int', { nullable: true }) projectId;
  @ManyToOne(() => Project, (project) => project.notes) project;
}

@Entity()
@Owned({ owner: 'project.ownerId' })
export class Task {
  @PrimaryColumn('int') id;
  @ManyToOne(() => Project, { nullable: false }) project;
}

/** It has no policy. */
@Entity()
export class Tag {
  @PrimaryColumn('int') id;
  @Column('varchar') name;
}

/** Alice has the odd notes and Bob the even ones, so a page that is cut before it is filtered comes out short. */
export const notesOf = { [alice]: [1, 3, 5], [bob]: [2, 4, 6] };
export const allNotes = [1, 2, 3, 4, 5, 6];

export const rows = new Map<any, object[]>([
  [
    Project,
    [
      { id: 1, ownerId: alice, name: 'garden' },
      { id: 2, ownerId: bob, name: 'merger' },
      { id: 3, ownerId: alice, name: 'kitchen' },
    ],
  ],
  [
    Note,
    [
      { id: 1, ownerId: alice, title: 'plan a', projectId: 1 },
      { id: 2, ownerId: bob, title: 'plan b', projectId: 2 },
      // Notes 3, 4 and 6 are in the other caller's projects.
      { id: 3, ownerId: alice, title: 'plan c', projectId: 2 },
      { id: 4, ownerId: bob, title: 'list d', projectId: 1 },
      { id: 5, ownerId: alice, title: 'list e', projectId: 1 },
      { id: 6, ownerId: bob, title: 'list f', projectId: 3 },
    ],
  ],
  [
    Task,
    [
      { id: 1, project: { id: 1 } },
      { id: 2, project: { id: 2 } },
    ],
  ],
  [
    Tag,
    [
      { id: 1, name: 'red' },
      { id: 2, name: 'note' },
    ],
  ],
]);
