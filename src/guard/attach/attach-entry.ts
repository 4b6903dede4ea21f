// Global interceptors skip the microservices of a hybrid application, and gateways before Nest 12. A class's own
// interceptors never do, so one is added to the class. Nest has scanned the class by then, so the interceptor is added
// to the module's injectables by hand. test/guard/nest-internals.test.ts pins this use of Nest's internals.
import { type CallHandler, type ExecutionContext, Inject, type NestInterceptor } from '@nestjs/common';
import { ApplicationConfig } from '@nestjs/core';
import type { Observable } from 'rxjs';
import { classOf } from '../../method-security/reflection/class-members.js';
import { metadataOf, NEST_KEYS } from '../../method-security/reflection/nest-metadata.js';
import type { MaybePromise } from '../../support/maybe-promise.js';
import type { NestModuleNode } from '../application-classes.js';
import { EntryInterceptor } from '../entry.interceptor.js';

/**
 * This interceptor stays on the class, so Nest makes one for each later application that uses the class. It calls that
 * application's own `EntryInterceptor`, if it has one.
 */
class ClassEntryInterceptor implements NestInterceptor {
  constructor(@Inject(ApplicationConfig) private readonly config: ApplicationConfig) {}

  intercept(context: ExecutionContext, next: CallHandler): MaybePromise<Observable<unknown>> {
    const entry = this.config.getGlobalInterceptors().find((it) => it instanceof EntryInterceptor);
    return entry === undefined ? next.handle() : entry.intercept(context, next);
  }
}

export function attachEntry(prototype: object, module: NestModuleNode, entry: EntryInterceptor): void {
  const type = classOf(prototype);
  const interceptors = metadataOf<unknown[]>(NEST_KEYS.interceptors, type) ?? [];
  if (interceptors[0] !== ClassEntryInterceptor) {
    const others = interceptors.filter((interceptor) => interceptor !== ClassEntryInterceptor);
    Reflect.defineMetadata(NEST_KEYS.interceptors, [ClassEntryInterceptor, ...others], type);
  }
  if (!module.injectables.has(ClassEntryInterceptor))
    module.addInjectable({ provide: ClassEntryInterceptor, useValue: entry }, 'interceptor');
}
