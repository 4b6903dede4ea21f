import { Owned, type OwnedOptions } from 'nestjs-ownership';
import { EntitySchema, type Relation } from 'typeorm';

class Address {
  street!: string;
}

@Owned<User>({
  owner: 'id',
  fields: { address: { read: 'isOwner()' }, 'address.street': { write: 'denyAll' } },
})
class User {
  id!: number;
  address!: Address;
  projects!: Promise<Project[]>;
  manager?: User | null;
}

@Owned<Project>({ owner: ['lead', 'members', 'tasks.author.id'], tenant: 'organizationId' })
class Project {
  organizationId!: number | null;
  lead!: Promise<User>;
  members!: User[];
  tasks!: readonly Task[];
}

@Owned<Task>({ owner: 'project.members', tenant: 'project.organizationId', rules: { approve: 'denyAll' } })
class Task {
  author!: Relation<User>;
  project?: Project;
  dueAt!: Date;
  untyped: any;
  isLate(): boolean {
    return false;
  }
}

Owned<Task>({ owner: ['project.lead.manager', 'author.projects.lead', 'untyped.anything'] });
Owned<Task>({ owner: 'project.lead.manager.manager.id' });
// @ts-expect-error: a misspelt property
Owned<Task>({ owner: 'auhtor' });
// @ts-expect-error: a misspelt property behind a relation, in a list of paths
Owned<Task>({ owner: ['author', 'project.membrs'] });
// @ts-expect-error: a misspelt property behind a lazy relation
Owned<Task>({ owner: 'project.lead.di' });
// @ts-expect-error: a misspelt tenant
Owned<Task>({ tenant: 'project.organisationId' });
// @ts-expect-error: a method is no property
Owned<Task>({ owner: 'isLate' });
// @ts-expect-error: a path does not go on after a column
Owned<Task>({ owner: 'author.id.value' });
// @ts-expect-error: a path goes to a list's elements, and not to the list
Owned<Task>({ owner: 'project.members.length' });
// @ts-expect-error: a misspelt field
Owned<Task>({ fields: { dueAt: { read: 'isOwner()' }, deuAt: { read: 'isOwner()' } } });
// @ts-expect-error: a misspelt field of an embedded object
Owned<User>({ fields: { 'address.stret': { read: 'isOwner()' } } });
// @ts-expect-error: a field has only read and write
Owned<Task>({ fields: { dueAt: { update: 'isOwner()' } } });

// With no type argument, any string passes.
declare const path: string;
const untyped: OwnedOptions = {
  owner: [path, 'any.thing'],
  tenant: path,
  fields: { [path]: { read: 'denyAll' } },
};
Owned(untyped);
Owned({ owner: 'anything', fields: { whatever: { write: 'denyAll' } } });

const typed: OwnedOptions<Task> = { owner: 'author' };
Owned(typed)(new EntitySchema<Task>({ name: 'Task', columns: {} }));
