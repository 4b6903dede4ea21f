// One rule, as each contender would have it written.
import { AbilityBuilder, createMongoAbility } from '@casl/ability';
import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { AccessDeniedException, OwnershipModule, PreAuthorize, SecurityContext } from '../built.js';
import { runOtherAbilities, runOtherRules, servicesWithOtherRules } from './other-rules.js';

export interface User {
  readonly id: number;
  readonly roles: string[];
}

export class Project {
  constructor(
    readonly id: number,
    readonly name: string,
    readonly ownerId: number,
    readonly locked: boolean,
  ) {}
}

export type Allows = (project: Project) => boolean;

export interface Decider {
  /** Does all that can be done once for a user, and then calls `work`. */
  as<T>(user: User, work: (allows: Allows) => T): T;
  /** Gives the library the history that it would have in a grown application. */
  runOthers(user: User): void;
}

@Injectable()
class ProjectsService {
  @PreAuthorize("hasRole('ADMIN') or (#project.ownerId == principal.id and !#project.locked)")
  update(project: Project): boolean {
    return true;
  }
}

function calling(service: ProjectsService): Allows {
  return (project) => {
    try {
      return service.update(project);
    } catch (error) {
      if (error instanceof AccessDeniedException) return false;
      throw error;
    }
  };
}

async function ours(): Promise<Decider> {
  const others = servicesWithOtherRules();
  @Module({ imports: [OwnershipModule.forRoot({})], providers: [ProjectsService, ...others] })
  class AppModule {}
  const app = await NestFactory.createApplicationContext(AppModule, { logger: ['error', 'warn'] });
  const [context, service] = [app.get(SecurityContext), app.get(ProjectsService)];
  const allows = calling(service);
  return {
    as: <T>(user: User, work: (allows: Allows) => T) => context.runAs(user, () => work(allows)) as T,
    runOthers: (user) =>
      context.runAs(user, () =>
        runOtherRules(
          others.map((type) => app.get(type)),
          user,
        ),
      ),
  };
}

function abilityFor(user: User) {
  const { can, build } = new AbilityBuilder(createMongoAbility);
  if (user.roles.includes('ADMIN')) can('manage', 'all');
  else can('update', 'Project', { ownerId: user.id, locked: false });
  return build();
}

function casl(): Decider {
  return {
    as(user, work) {
      const ability = abilityFor(user);
      return work((project) => ability.can('update', project));
    },
    runOthers: runOtherAbilities,
  };
}

export const DECIDERS = { ours, casl };
