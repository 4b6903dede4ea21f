import type { Type } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { type ApplicationMember, membersOf, prototypeOf } from '../../guard/application-classes.js';
import type { HandlerDirectory } from '../../guard/handlers/handler-directory.js';
import { PublicPaths } from '../../guard/handlers/public-paths.js';
import { chainOf, classOf, methodKeysOf, methodOf } from '../../method-security/reflection/class-members.js';
import {
  type DeclarationOf,
  hasDeclarations,
  type MemberKey,
} from '../../method-security/reflection/declarations.js';
import { type Additions, effectiveRules } from '../../method-security/rules/effective-rules.js';
import { isLifecycleHook, transportsOf } from '../../method-security/reflection/nest-metadata.js';
import type { OwnershipOptions, Pointcut } from '../options/ownership-options.js';

const FRAMEWORK_MODULES = ['InternalCoreModule', 'OwnershipCoreModule'];

/** Knows the application's own classes, and what the options `publicPaths` and `pointcuts` add to their decorators. */
export class ClassCoverage {
  readonly publicPaths: PublicPaths;
  private readonly pointcuts: readonly (Pick<Pointcut, 'match'> & {
    declaration: DeclarationOf<'PreAuthorize'>;
  })[];
  private readonly known = new Set<object>();
  private readonly matched = new Set<number>();

  constructor(
    private readonly modules: ModulesContainer,
    private readonly handlers: HandlerDirectory,
    { publicPaths, pointcuts = [] }: Pick<OwnershipOptions, 'publicPaths' | 'pointcuts'>,
  ) {
    this.publicPaths = new PublicPaths(publicPaths);
    this.pointcuts = pointcuts.map((pointcut) => ({
      match: (type, name) => pointcut.match(type, name),
      declaration: { kind: 'PreAuthorize', rule: pointcut.preAuthorize },
    }));
  }

  /** The controllers and providers whose class is known by now. */
  classes(): (ApplicationMember & { readonly prototype: object })[] {
    const found = [];
    for (const { module, node, isController } of membersOf(this.modules)) {
      if (node.token === module.metatype || FRAMEWORK_MODULES.includes(module.name)) continue;
      const prototype = prototypeOf(node);
      if (prototype === undefined) continue;
      this.known.add(prototype);
      found.push({ module, node, isController, prototype });
    }
    return found;
  }

  /** The methods that may have a rule. */
  candidatesOf(prototype: object): MemberKey[] {
    return this.pointcuts.length > 0 || chainOf(prototype).some(hasDeclarations)
      ? methodKeysOf(prototype)
      : [];
  }

  /** Whether the method needs a wrapper. Paths are not looked at, since `RouterModule` may not have set them yet. */
  hasRules(prototype: object, key: MemberKey): boolean {
    const additions = { onPublicPath: false, pointcuts: this.pointcutsFor(prototype, key) };
    const { rules, mode } = effectiveRules(prototype, key, additions);
    return rules.length > 0 || mode !== undefined;
  }

  /**
   * What the options add to a method. If it also serves messages or queries, `publicPaths` opens only its HTTP calls.
   */
  additionsFor(prototype: object, key: MemberKey, overHttp: boolean): Additions {
    const handler = this.publicPaths.isEmpty ? undefined : this.handlers.of(prototype).get(key);
    return {
      onPublicPath:
        handler !== undefined &&
        this.publicPaths.covers(handler) &&
        (overHttp || transportsOf(prototype, key).length === 1),
      pointcuts: this.pointcutsFor(prototype, key),
    };
  }

  /** The positions of the pointcuts that no method has matched. */
  idlePointcuts(): number[] {
    return [...this.pointcuts.keys()].filter((index) => !this.matched.has(index));
  }

  private pointcutsFor(prototype: object, key: MemberKey): DeclarationOf<'PreAuthorize'>[] {
    if (this.pointcuts.length === 0 || typeof key !== 'string' || !this.known.has(prototype)) return [];
    if (methodOf(prototype, key) === undefined || isLifecycleHook(prototype, key)) return [];
    return this.pointcuts.flatMap(({ match, declaration }, index) => {
      if (!match(classOf(prototype) as Type<unknown>, key)) return [];
      this.matched.add(index);
      return [declaration];
    });
  }
}
