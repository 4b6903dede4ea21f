// Compiled, never run. Each @ts-expect-error is a wrong use that must not compile.
import { applyDecorators } from '@nestjs/common';
import {
  AuthorizeReturnObject,
  HandleAuthorizationDenied,
  OwnedResource,
  OwnedResourceController,
  OwnershipModule,
  PostAuthorize,
  PostFilter,
  PreAuthorize,
  PreFilter,
  RolesAllowed,
  type RuleContext,
  VerifyOwnership,
} from 'nestjs-ownership';
import type { Observable } from 'rxjs';

class Doc extends OwnedResource {
  owner = '';
  locked = false;
}

declare const docs: Observable<Doc>;

@PreAuthorize(({ authentication, target }) => authentication !== undefined && target.open)
export class Inferred {
  open = true;

  @PreAuthorize(
    ({ args: [doc, force], authentication, target }) =>
      target.open && (force || doc.owner === authentication?.name),
  )
  edit(doc: Doc, force: boolean) {
    return doc.locked && force;
  }

  @PreAuthorize(({ request }) => request?.headers['x-key'] === 'key')
  unused(doc: Doc) {
    return doc;
  }

  @PostAuthorize(async ({ returnObject }) => returnObject?.locked === false)
  async find(): Promise<Doc | null> {
    return null;
  }

  @PostAuthorize(({ returnObject }) => !returnObject.locked)
  watch() {
    return docs;
  }

  @PostFilter(({ filterObject }) => !filterObject.locked)
  async list() {
    return [new Doc()];
  }

  @PostFilter(({ filterObject }) => filterObject.key > 0 && !filterObject.value.locked)
  byId() {
    return new Map<number, Doc>();
  }

  @PreFilter(({ filterObject }) => !filterObject.locked)
  saveAll(label: string, all: readonly Doc[]) {
    return [label, all];
  }

  @PreAuthorize(({ target }) => target.open)
  @HandleAuthorizationDenied(({ reason }) => reason)
  secret = '';
}

export const IsOwner = () =>
  PreAuthorize(({ args, principal }: RuleContext<[Doc]>) => args[0].owner === principal?.username);
export const HasKey = () => PreAuthorize(({ request }) => request?.headers['x-key'] === 'key');
export const Composed = () =>
  applyDecorators(
    PreAuthorize("hasRole('A')"),
    HasKey(),
    PostAuthorize(({ principal }) => principal !== undefined),
    RolesAllowed('A'),
    AuthorizeReturnObject(),
  );

export class Reused {
  @IsOwner() @HasKey() @Composed() edit(doc: Doc) {
    return doc;
  }

  @HasKey() other(id: number, name: string) {
    return [id, name];
  }
}

export class Wrong {
  // @ts-expect-error no such property on the argument
  @PreAuthorize(({ args: [doc] }) => doc.ownr === 'alice')
  misspelt(doc: Doc) {
    return doc;
  }

  // @ts-expect-error no second argument
  @PreAuthorize(({ args }) => args[1] === 1)
  beyond(doc: Doc) {
    return doc;
  }

  // @ts-expect-error a rule gives a boolean
  @PreAuthorize(({ args: [doc] }) => doc.owner)
  notBoolean(doc: Doc) {
    return doc;
  }

  // @ts-expect-error the caller may be anonymous
  @PreAuthorize(({ authentication }) => authentication.name === 'alice')
  anonymous() {}

  // @ts-expect-error there is no result yet
  @PreAuthorize(({ returnObject }) => returnObject.locked)
  tooEarly() {
    return new Doc();
  }

  // @ts-expect-error the result may be null
  @PostAuthorize(({ returnObject }) => returnObject.locked)
  async nullable(): Promise<Doc | null> {
    return null;
  }

  // @ts-expect-error an element is no list
  @PostFilter(({ filterObject }) => filterObject.length > 0)
  list() {
    return [new Doc()];
  }

  // @ts-expect-error the rule is for a method that takes a Doc
  @IsOwner()
  wrongArgument(id: number) {
    return id;
  }

  // @ts-expect-error no such option
  @VerifyOwnership(Doc, 'id', { optinal: true })
  async option() {}
}

export class DocsController extends OwnedResourceController(Doc, { fields: ['locked'] }) {
  override beforeCreate(doc: Doc) {
    doc.locked = false;
  }
}

// @ts-expect-error a client can never set the owner
OwnedResourceController(Doc, { fields: ['ownerId'] });

// @ts-expect-error no such mode
OwnershipModule.forRoot({ unannotated: 'error' });

OwnershipModule.forRootAsync({ inject: [Doc], useFactory: (doc: Doc) => ({ jwt: { secret: doc.owner } }) });
OwnershipModule.forRoot({
  expressions: {
    functions: { isNamed: ({ authentication }, name: string) => authentication?.name === name },
  },
  pointcuts: [
    {
      match: (type, methodName) => Reflect.hasMetadata('sensitive', type.prototype, methodName),
      preAuthorize: 'denyAll',
    },
  ],
});
