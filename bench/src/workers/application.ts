// The application of the workers that call TypeORM, with this package or without it.
import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { TypeOrmModule } from '@nestjs/typeorm';
import { DataSource } from 'typeorm';
import { OwnershipModule, Scoped, SecurityContext } from '../built.js';
import type { Tables } from '../harness/database.js';

export interface ApplicationSettings extends Tables {
  readonly isSecured: boolean;
}

export interface Timed<T> {
  readonly result: T;
  readonly milliseconds: number;
}

export interface Application {
  readonly dataSource: DataSource;
  /** Times `work`, in a `@Scoped()` method if the application is secured. Naming the caller is not timed. */
  readonly as: <T>(caller: string | number, work: () => Promise<T>) => Promise<Timed<T>>;
}

export async function timed<T>(work: () => Promise<T>): Promise<Timed<T>> {
  const start = performance.now();
  const result = await work();
  return { result, milliseconds: performance.now() - start };
}

@Injectable()
class ScopedService {
  @Scoped()
  run<T>(work: () => Promise<T>): Promise<T> {
    return work();
  }
}

/** Idle connections stay open while the other contenders have their turn. */
export const dataSourceOptions = ({ url, schema }: Tables, entities: (new () => object)[]) =>
  ({ type: 'postgres', url, schema, entities, extra: { idleTimeoutMillis: 0 } }) as const;

export async function startApplication(
  settings: ApplicationSettings,
  entities: (new () => object)[],
): Promise<Application> {
  const { isSecured } = settings;

  @Module({
    imports: [
      TypeOrmModule.forRoot(dataSourceOptions(settings, entities)),
      ...(isSecured ? [OwnershipModule.forRoot({})] : []),
    ],
    providers: isSecured ? [ScopedService] : [],
  })
  class AppModule {}

  const app = await NestFactory.createApplicationContext(AppModule, { logger: ['error'] });
  const dataSource = app.get(DataSource);
  if (!isSecured) return { dataSource, as: (_, work) => timed(work) };
  const [context, service] = [app.get(SecurityContext), app.get(ScopedService)];
  // Each call has a context of its own, as a request has, so nothing that is kept for a caller can help the next.
  return { dataSource, as: (id, work) => context.runAs({ id }, () => timed(() => service.run(work))) };
}
