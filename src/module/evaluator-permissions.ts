import type { Type } from '@nestjs/common';
import type { ModuleRef } from '@nestjs/core';
import { callTrusted } from '../authentication/context/run-with.js';
import type { Permissions } from '../expression/environment.js';
import { isAsyncFunction } from '../method-security/reflection/method-signature.js';
import type { Problems } from '../support/config-error.js';
import { andThen, type MaybePromise } from '../support/maybe-promise.js';
import type { EvaluationContext } from '../support/rule-context.js';
import type { PermissionEvaluator } from './options/ownership-options.js';
import type { NestProviderDirectory } from './discovery/provider-directory.js';

/** `hasPermission`, answered by the application's own evaluator. */
export class EvaluatorPermissions implements Permissions {
  private made: MaybePromise<PermissionEvaluator> | undefined;

  constructor(
    private readonly type: Type<PermissionEvaluator>,
    private readonly providers: NestProviderDirectory,
    private readonly create: ModuleRef['create'],
  ) {}

  get async(): boolean {
    const { hasPermission, hasPermissionById = hasPermission } = this.shape as Record<string, unknown>;
    const isScoped = this.providers.findByType(this.type)?.scoped === true;
    return isScoped || (isAsyncFunction(hasPermission) && isAsyncFunction(hasPermissionById));
  }

  /** An evaluator that no module lists is made here, so that rules can stay synchronous. */
  async prepare(problems: Problems): Promise<void> {
    try {
      const evaluator = this.providers.findByType(this.type)?.shape ?? (await this.ownInstance());
      if (typeof (evaluator as Partial<PermissionEvaluator>).hasPermission === 'function') return;
      problems.add(
        'permissionEvaluator',
        `${this.type.name} has no method hasPermission(authentication, target, permission).`,
      );
    } catch (error) {
      const cause = error instanceof Error ? error.message.split('\n')[0] : '';
      problems.add(
        'permissionEvaluator',
        `${this.type.name} could not be made. ${cause}\nAdd it to the providers of a module that has its dependencies.`,
      );
    }
  }

  onObject(scope: EvaluationContext, target: unknown, permission: unknown): MaybePromise<unknown> {
    const { authentication } = scope.caller;
    if (authentication === undefined) return false;
    return andThen(this.evaluator(scope), (evaluator): unknown =>
      callTrusted(() => evaluator.hasPermission(authentication, target, permission)),
    );
  }

  onId(scope: EvaluationContext, id: unknown, type: string, permission: unknown): MaybePromise<unknown> {
    const { authentication } = scope.caller;
    if (authentication === undefined) return false;
    return andThen(
      this.evaluator(scope),
      (evaluator): unknown =>
        callTrusted(() => evaluator.hasPermissionById?.(authentication, id, type, permission)) ?? false,
    );
  }

  problemWith({ byId }: { byId: boolean }): string | undefined {
    if (!byId || typeof (this.shape as Partial<PermissionEvaluator>).hasPermissionById === 'function')
      return undefined;
    return `${this.type.name} has no method hasPermissionById(authentication, id, type, permission).`;
  }

  private get shape(): object {
    return this.providers.findByType(this.type)?.shape ?? (this.type.prototype as object);
  }

  private evaluator(scope: EvaluationContext): MaybePromise<PermissionEvaluator> {
    return (
      (this.providers.findByType(this.type)?.resolve(scope) as
        MaybePromise<PermissionEvaluator> | undefined) ?? this.ownInstance()
    );
  }

  private ownInstance(): MaybePromise<PermissionEvaluator> {
    return (this.made ??= this.create(this.type).then((made) => (this.made = made)));
  }
}
