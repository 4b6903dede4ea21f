import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { ReadableStream } from 'node:stream/web';
import { Injectable, StreamableFile } from '@nestjs/common';
import {
  AccessDeniedException,
  HandleAuthorizationDenied,
  PostAuthorize,
  PostFilter,
  PreAuthorize,
  Public,
  RolesAllowed,
  RunAsSystem,
  Scoped,
  SecurityContext,
} from 'nestjs-ownership';
import { withMockUser, withoutSecurity } from 'nestjs-ownership/testing';
import { defer, firstValueFrom, map, type Observable, Subject } from 'rxjs';
import { startApplication, startupError } from '../support/application.js';
import { whereAmI, whereAmILater } from '../support/store.js';

const asAlice = (work) => withMockUser({ id: 'alice' }, work) as any;

/** Another library's decorator, which replaces the method. */
const Logged = (): MethodDecorator => (_target, _key, descriptor: PropertyDescriptor) => {
  const method = descriptor.value;
  descriptor.value = function (...args) {
    return method.apply(this, args);
  };
};

@Injectable()
class Work {
  @Scoped()
  scoped(work) {
    return work();
  }

  @RunAsSystem()
  system(work) {
    return work();
  }

  @Scoped()
  @Logged()
  @PreAuthorize('isAuthenticated()')
  layered() {
    return whereAmI();
  }

  @Scoped()
  @PreAuthorize(async () => true)
  deferred(): Observable<string> {
    return defer(whereAmILater);
  }
}

describe('in an application', () => {
  const seen = [];
  const see = async () => seen.push(await whereAmILater()) > 0;

  @Injectable()
  class Referee {
    allows() {
      return see();
    }

    get isOpen() {
      return see();
    }

    run({ work }) {
      seen.push(work());
      return true;
    }

    hasPermission() {
      return see();
    }
  }

  @Injectable()
  class Reports {
    @Scoped()
    @PreAuthorize(
      "@referee.allows() and @referee.isOpen and custom() and hasPermission(1, 'read') and this.see()",
    )
    @PostAuthorize(see)
    async read() {
      return whereAmI();
    }

    see() {
      return see();
    }

    @PreAuthorize('@referee.run(#p0)')
    trusted(_job) {}
  }

  @Injectable()
  @RunAsSystem()
  class Seeds {
    startedAs: string;

    async onModuleInit() {
      this.startedAs = await whereAmILater();
    }
  }

  @Injectable()
  @Scoped()
  class Notes {
    startedAs: string;

    onModuleInit() {
      this.startedAs = whereAmI();
    }

    @Public()
    open() {
      return whereAmI();
    }

    @RunAsSystem()
    count() {
      return whereAmI();
    }
  }

  @Injectable()
  class OwnNotes extends Notes {
    override count() {
      return whereAmI();
    }

    added() {
      return whereAmI();
    }
  }

  @Injectable()
  @RunAsSystem()
  class AllNotes extends Notes {
    added() {
      return whereAmI();
    }

    @Scoped()
    mine() {
      return whereAmI();
    }
  }

  let started, work: Work, context: SecurityContext;
  beforeAll(async () => {
    started = await startApplication({
      providers: [Work, Referee, Reports, Seeds, Notes, OwnNotes, AllNotes],
      options: { permissionEvaluator: Referee, expressions: { functions: { custom: see } } },
    });
    work = started.app.get(Work);
    context = started.app.get(SecurityContext);
  });
  beforeEach(() => void (seen.length = 0));
  afterAll(() => started.close());
  const asBob = (run) => context.runAs({ id: 'bob' }, run) as any;

  it('scopes what the call starts, and no call beside it', async () => {
    let forgotten;
    const results = await asBob(() =>
      Promise.all([
        work.scoped(whereAmILater),
        work.scoped(() => void (forgotten = whereAmILater())),
        whereAmILater(),
        whereAmI(),
      ]),
    );
    expect([...results, await forgotten]).toEqual(['bob scoped', undefined, 'bob', 'bob', 'bob scoped']);
  });

  it('throws for a scoped method with no context', () => {
    expect(() => work.scoped(whereAmI)).toThrow(
      /Work\.scoped is secured, but was called with no security context/,
    );
  });

  async function* places() {
    yield whereAmI();
  }
  const first = async (iterable) => (await iterable[Symbol.asyncIterator]().next()).value;
  const pull = (controller) => controller.enqueue(whereAmI());
  const lazyResults: [string, () => unknown, (result) => unknown][] = [
    ['an Observable', () => defer(whereAmILater), firstValueFrom],
    ['an async generator', places, first],
    ['an async iterable', () => ({ [Symbol.asyncIterator]: places }), first],
    ['a stream', () => Readable.from(places()), text],
    ['a file', () => new StreamableFile(Readable.from(places())), (file) => text(file.getStream())],
    ['a web stream', () => new ReadableStream({ pull }, { highWaterMark: 0 }), first],
  ];

  it.each(lazyResults)(
    'scopes %s that is read later, also when a Promise gives it',
    async (_name, make, read) => {
      const [direct, promised] = asBob(() => [work.scoped(make), work.scoped(async () => make())]);
      expect([await read(direct), await read(await promised), await read(make())]).toEqual([
        'bob scoped',
        'bob scoped',
        'none',
      ]);
    },
  );

  it("leaves a subscriber's own operators, a Subject and a shared iterable as they are", async () => {
    const mapped = asBob(() => firstValueFrom(work.scoped(() => defer(whereAmILater)).pipe(map(whereAmI))));
    expect(await mapped).toBe('bob');
    const subject = new Subject();
    expect(asBob(() => [work.scoped(() => subject)])[0]).toBe(subject);
    const shared = { [Symbol.asyncIterator]: places };
    const [ofBob, ofAlice] = [asBob, asAlice].map((as) => as(() => work.scoped(() => shared)));
    expect(await Promise.all([ofBob, ofAlice, shared].map(first))).toEqual([
      'bob scoped',
      'alice scoped',
      'none',
    ]);
  });

  it('keeps the scope through another decorator and through an asynchronous rule', async () => {
    expect(asBob(() => work.layered())).toBe('bob scoped');
    const [result] = asBob(() => [work.deferred()]);
    expect(await firstValueFrom(result)).toBe('bob scoped');
  });

  it('keeps the scope for a caller who takes over, and lifts it for the system', () => {
    const inScope = (run) => asAlice(() => work.scoped(run));
    expect(inScope(() => asBob(whereAmI))).toBe('bob scoped');
    expect(inScope(() => withMockUser({ id: 'bob' }, whereAmI))).toBe('bob scoped');
    expect(inScope(() => context.runAsSystem(whereAmI))).toBe('alice scoped system');
    expect(inScope(() => withoutSecurity(() => asBob(whereAmI)))).toBe('bob scoped');
    expect(work.system(() => work.scoped(whereAmI))).toBe('nobody scoped system');
    expect(work.system(() => asBob(whereAmI))).toBe('bob');
  });

  it('trusts all that a rule calls, and not the method', async () => {
    expect(await asBob(() => started.app.get(Reports).read())).toBe('bob scoped');
    expect(seen).toEqual(Array(6).fill('bob trusted'));
  });

  it('ends the trust at a scoped method and at runAs', () => {
    for (const run of [whereAmI, () => work.scoped(whereAmI), () => asAlice(whereAmI), () => asBob(whereAmI)])
      asBob(() => started.app.get(Reports).trusted({ work: run }));
    expect(seen).toEqual(['bob trusted', 'bob scoped', 'alice', 'bob']);
  });

  it("runs a class's lifecycle hooks as the system, but not scoped", () => {
    expect([started.app.get(Seeds).startedAs, started.app.get(Notes).startedAs]).toEqual([
      'nobody system',
      'none',
    ]);
  });

  it("lets a method's mode replace its class's, and passes on only the scope to an override", () => {
    const [notes, own, all] = [Notes, OwnNotes, AllNotes].map((type) => started.app.get(type));
    expect(asBob(() => [notes.open(), notes.count()])).toEqual(['bob scoped', 'bob system']);
    expect(asBob(() => [own.count(), own.added()])).toEqual(['bob scoped', 'bob scoped']);
    expect(asBob(() => [all.added(), all.mine(), all.open()])).toEqual([
      'bob system',
      'bob scoped',
      'bob scoped',
    ]);
  });

  it("lifts an application's rules from an object that it did not make", () => {
    class Validator {
      @RunAsSystem()
      validate() {
        return work.layered();
      }
    }
    expect(new Validator().validate()).toBe('nobody scoped system');
    expect(asAlice(() => new Validator().validate())).toBe('alice scoped system');
    expect(() => work.layered()).toThrow(/no security context/);
  });
});

describe('a method that runs as the system', () => {
  class Accounts {
    @RunAsSystem()
    @Logged()
    @RolesAllowed('ADMIN')
    purge() {
      return whereAmI();
    }

    @RunAsSystem()
    @PostFilter('filterObject == principal.id')
    async names() {
      return ['alice', 'bob'];
    }

    @RunAsSystem()
    @PostAuthorize('returnObject == principal.id')
    @HandleAuthorizationDenied(() => `masked for ${whereAmI()}`)
    find(name) {
      return name;
    }
  }
  const accounts = new Accounts();

  it('has its own rules and masks judged as the caller', async () => {
    expect(withMockUser({ id: 'carol', roles: ['ADMIN'] }, () => accounts.purge())).toBe('carol system');
    expect(() => asAlice(() => accounts.purge())).toThrow(AccessDeniedException);
    expect(await asAlice(() => accounts.names())).toEqual(['alice']);
    expect(asAlice(() => [accounts.find('alice'), accounts.find('bob')])).toEqual([
      'alice',
      'masked for alice',
    ]);
  });

  it('needs a context if it has rules', () => {
    expect(() => accounts.purge()).toThrow(/no security context/);
  });
});

it('stops start-up for both decorators in one place', async () => {
  @Scoped()
  @RunAsSystem()
  class Both {
    one() {}
    two() {}
  }
  class Mixed {
    @Scoped()
    @RunAsSystem()
    both() {}
  }
  const { problems } = await startupError({ providers: [Both, Mixed] });
  const message = expect.stringContaining('both @Scoped() and @RunAsSystem()');
  expect(problems).toEqual([
    { where: 'Both', message },
    { where: 'Mixed.both', message },
  ]);
});
