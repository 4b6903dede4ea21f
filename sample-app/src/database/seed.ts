import type { EntityManager } from 'typeorm';
import { hashPassword } from '../auth/passwords.js';
import { Note } from '../notes/note.entity.js';
import { Project } from '../projects/project.entity.js';
import { Task } from '../tasks/task.entity.js';
import { Organization } from '../users/organization.entity.js';
import { type Role, User } from '../users/user.entity.js';

export const DEMO_PASSWORD = 'demo-password';

export async function seed(manager: EntityManager): Promise<void> {
  const addUser = async (username: string, role: Role, organization: Organization): Promise<User> => {
    const passwordHash = await hashPassword(DEMO_PASSWORD);
    return manager.save(User, {
      username,
      email: `${username}@example.com`,
      passwordHash,
      role,
      organization,
    });
  };
  const addProject = (name: string, lead: User, members: User[] = [], parent?: Project): Promise<Project> =>
    manager.save(Project, { name, lead, members, parent, organization: lead.organization });

  const acme = await manager.save(Organization, { name: 'Acme', plan: 'pro' });
  const globex = await manager.save(Organization, { name: 'Globex', plan: 'free' });

  const alice = await addUser('alice', 'MANAGER', acme);
  const bob = await addUser('bob', 'USER', acme);
  const carol = await addUser('carol', 'ADMIN', acme);
  const dave = await addUser('dave', 'ADMIN', globex);

  const website = await addProject('Website', alice, [bob]);
  const payroll = await addProject('Payroll', carol);
  const warehouse = await addProject('Warehouse', dave);
  const blog = await addProject('Blog', carol, [], website);

  await manager.save(Task, [
    { project: website, title: 'Write the home page' },
    { project: website, title: 'Choose a domain', done: true },
    { project: payroll, title: 'Review the salaries' },
    { project: warehouse, title: 'Count the stock' },
    { project: blog, title: 'Draft the first post' },
  ]);
  const byAlice = { ownerId: String(alice.id), organizationId: acme.id };
  await manager.save(Note, [
    { ...byAlice, title: 'Questions for the designer' },
    { ...byAlice, title: 'The website opens on Monday', visibility: 'PUBLIC' },
    { ownerId: 'operator', organizationId: null, title: 'Welcome to the tracker', visibility: 'PUBLIC' },
  ]);
}
