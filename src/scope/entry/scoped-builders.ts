import { InstanceChecker } from 'typeorm';
import { hidingSelect } from '../fields/hiding-select.js';
import { scopedSelect } from '../reads/scoped-select.js';
import { scopedBuilder } from '../sql/scoped-builder.js';
import type { Builder, BuilderClass } from '../typeorm/internals.js';
import { scopedChange } from '../writes/statements/change-builder.js';
import { scopedInsert } from '../writes/statements/insert-builder.js';
import { scopedRelation } from '../writes/statements/relation-builder.js';

// Each builder class gets its scoped subclass when it is first seen, because TypeORM does not export them all.
const scopedClasses = new WeakMap<object, BuilderClass>();

function extend(builder: Builder, Base: BuilderClass): BuilderClass {
  const Scoped = scopedBuilder(Base, makeScoped) as never;
  if (InstanceChecker.isSelectQueryBuilder(builder)) return hidingSelect(scopedSelect(Scoped));
  if (InstanceChecker.isInsertQueryBuilder(builder)) return scopedInsert(Scoped);
  return InstanceChecker.isRelationQueryBuilder(builder) ? scopedRelation(Scoped) : scopedChange(Scoped);
}

/** Turns a builder into a scoped one, for good. It is scoped to whoever is the caller when it runs. */
export function makeScoped<B extends Builder>(builder: B): B {
  const Base = builder.constructor as BuilderClass;
  let Scoped = scopedClasses.get(Base);
  if (Scoped === undefined) {
    Scoped = extend(builder, Base);
    scopedClasses.set(Base, Scoped).set(Scoped, Scoped);
  }
  return Object.setPrototypeOf(builder, Scoped.prototype as object) as B;
}
