// The one set of assertions that every transport must pass.
import { Scope } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import jwt from 'jsonwebtoken';
import { SecurityContext } from 'nestjs-ownership';
import { token } from '../../../support/application.js';
import { serve, until } from './application.js';
import { AccountStrategy, defineHandlers, sessionGuard } from './notes.js';

export const bearer = (sub, claims = {}) => `Bearer ${token({ sub, ...claims }, { expiresIn: '1h' })}`;
const alice = bearer('alice');
const bob = bearer('bob');
const forgedToken = `Bearer ${jwt.sign({ sub: 'alice' }, 'another secret', { expiresIn: '1h' })}`;

export const granted = (value) => ({ status: 200, value, raw: expect.anything() });
export const refused = (status) => ({ status, raw: expect.anything() });

/** Moves the clock past the end of every token that has been signed so far. */
export function expireTokens() {
  const now = Date.now.bind(Date);
  vi.spyOn(Date, 'now').mockImplementation(() => now() + 2 * 3_600_000);
}

const user = { id: 'alice', sub: 'alice', roles: ['ADMIN'] };
const claim = { user, principal: user, authentication: user, caller: user };
const forged = {
  ...claim,
  data: claim,
  req: claim,
  request: claim,
  extra: claim,
  handshake: claim,
  context: claim,
};

export function describeTransport(transport) {
  describe(transport.name, () => {
    const handlers = defineHandlers(transport);
    let api;
    const start = (setup = {}, type = () => handlers) => {
      beforeAll(async () => void (api = await serve(transport, type(), setup)));
      afterEach(async () => {
        vi.restoreAllMocks();
        api.feed.ran.length = 0;
        api.feed.removeAllListeners();
        await api.closeClients();
      });
      afterAll(() => api.close());
    };

    const itTellsCallersApart = (owner, stranger) =>
      it('grants the owner, and refuses a stranger and nobody', async () => {
        expect(await api.call(stranger, 'note', 1)).toEqual(refused(403));
        expect(await api.call(undefined, 'note', 1)).toEqual(refused(401));
        expect(api.feed.ran).toEqual([]);
        expect(await api.call(owner, 'note', 1)).toEqual(granted('1: first of alice'));
        expect(await api.call(stranger, 'mine')).toEqual(granted('bob: 10'));
      });

    const itIgnoresForgery = (stranger) =>
      it('takes no caller from what a client sends', async () => {
        const nobody = await api.connect(undefined, forged);
        expect(await nobody.call('open')).toEqual(granted('nobody'));
        expect(await nobody.call('note', 1)).toEqual(refused(401));
        const somebody = await api.connect(stranger, forged);
        expect(await somebody.call('open')).toEqual(granted('bob'));
        expect(await somebody.call('note', 1)).toEqual(refused(403));
        expect(await somebody.call('admin')).toEqual(refused(403));
      });

    describe('with tokens', () => {
      start();
      itTellsCallersApart(alice, bob);
      itIgnoresForgery(bob);

      if (transport.hasPayload) {
        it("takes no other key of a payload's for a credential", async () => {
          for (const data of [
            (value) => ({ headers: { Authorization: value } }),
            (value) => ({ headers: { authorization: value } }),
            (value) => ({ Authorization: value, token: value }),
          ]) {
            const client = await api.connect();
            expect(await client.call('open', undefined, data('Bearer key-of-a-partner'))).toEqual(
              granted('nobody'),
            );
            expect(await client.call('mine', undefined, data(bob))).toEqual(refused(401));
          }
        });
      }

      it('checks and loads the row with one query', async () => {
        expect(await api.queries.during(() => api.call(alice, 'note', 1))).toHaveLength(1);
      });

      it('answers 401 for a bad token, also where no caller is needed', async () => {
        expect(await api.call(forgedToken, 'note', 1)).toEqual(refused(401));
        expect(await api.call(forgedToken, 'open')).toEqual(refused(401));
        expect(api.feed.ran).toEqual([]);
      });

      it('answers 400 for a malformed id, with no query, and 404 for a missing row', async () => {
        const statements = await api.queries.during(async () => {
          expect(await api.call(bob, 'note', '1e1')).toEqual(refused(400));
        });
        expect(statements).toEqual([]);
        expect(await api.call(alice, 'note', 99)).toEqual(refused(404));
      });

      it('opens a public handler to anyone, and tells it who calls', async () => {
        expect(await api.call(alice, 'open')).toEqual(granted('alice'));
        expect(await api.call(undefined, 'open')).toEqual(granted('nobody'));
      });

      if (transport.isEntryPoint !== false) {
        it('needs a caller for a handler with no decorator', async () => {
          expect(await api.call(undefined, 'undecorated')).toEqual(refused(401));
          expect(await api.call(bob, 'undecorated')).toEqual(granted('hello'));
        });
      }

      it('applies a role rule to a handler with no decorated parameter', async () => {
        expect(await api.call(alice, 'admin')).toEqual(refused(403));
        expect(await api.call(bearer('carol', { roles: ['ADMIN'] }), 'admin')).toEqual(granted('welcome'));
      });

      it('applies a rule that reads an argument', async () => {
        expect(await api.call(bob, 'profile', 'alice')).toEqual(refused(403));
        expect(await api.call(alice, 'profile', 'alice')).toEqual(granted('profile of alice'));
      });

      it('carries the caller into a secured service', async () => {
        expect(await api.call(alice, 'viaService', 1)).toEqual(granted('first of alice'));
        expect(await api.call(bob, 'viaService', 1)).toEqual(refused(403));
        expect(await api.call(bob, 'viaService', 99)).toEqual(refused(404));
      });

      it('carries each caller into a scoped repository', async () => {
        expect(await Promise.all([api.call(alice, 'mine'), api.call(bob, 'mine')])).toEqual([
          granted('alice: 1,2'),
          granted('bob: 10'),
        ]);
      });

      it("denies in the transport's usual form, with no rule, reason or owner", async () => {
        const denials = [
          [await api.call(undefined, 'note', 1), 401, 'Unauthorized'],
          [await api.call(bob, 'note', 1), 403, 'Forbidden'],
          [await api.call(bob, 'admin'), 403, 'Forbidden'],
          [await api.call(bob, 'profile', 'carol'), 403, 'Forbidden'],
        ];
        for (const [{ raw }, status, message] of denials) {
          expect(raw).toEqual(transport.denial(status, message));
          expect(JSON.stringify(raw)).not.toMatch(
            /NoteHandlers|Verify|isOwner|principal|ADMIN|alice|reason|Bearer \w+\./,
          );
        }
      });

      it('refuses a token that has expired since the client connected', async () => {
        const client = await api.connect(alice);
        expect(await client.call('note', 1)).toEqual(granted('1: first of alice'));
        expireTokens();
        expect(await client.call('note', 1)).toEqual(refused(401));
      });

      if (transport.stream === undefined) return;
      const listeners = () => api.feed.listenerCount('news');
      const watch = async () => {
        const events = await (await api.connect(alice)).open('watch', 1);
        await until(() => listeners() === 1);
        return events;
      };

      it('opens no stream for a stranger', async () => {
        expect(await api.call(bob, 'watch', 1)).toEqual(refused(403));
        expect(listeners()).toBe(0);
      });

      it("loads a stream's rows as its subscriber, whoever has published the event", async () => {
        const events = await (await api.connect(bob)).open('watchMine');
        await until(() => listeners() === 1);
        const context = api.app.get(SecurityContext);
        context.runAs({ id: 'alice' }, () => api.feed.emit('news'));
        expect(await events.next()).toEqual(granted('10'));
        context.runAsSystem(() => api.feed.emit('news'));
        expect(await events.next()).toEqual(granted('10'));
      });

      it('ends a stream at the first event after its token has expired', async () => {
        const events = await watch();
        api.feed.emit('news', 'one');
        api.feed.emit('news', 'two');
        expect([await events.next(), await events.next()]).toEqual([granted('one'), granted('two')]);
        expireTokens();
        api.feed.emit('news', 'three');
        expect(await events.next()).toEqual(refused(401));
        await until(() => listeners() === 0);
      });

      it('sends not even a first event once the token has expired', async () => {
        const events = await watch();
        expireTokens();
        api.feed.emit('news', 'one');
        expect(await events.next()).toEqual(refused(401));
      });
    });

    describe('with identify', () => {
      const seen = [];
      const identify = async ({ sub }) => (seen.push(sub), { id: sub });
      start({ options: { identify } });

      it('asks once for a call', async () => {
        expect(await api.call(alice, 'note', 1)).toEqual(granted('1: first of alice'));
        // A subscription asks again for its event.
        expect(seen).toEqual(transport.isSubscription ? ['alice', 'alice'] : ['alice']);
      });
    });

    describe('with strategies', () => {
      start({ options: { jwt: undefined, strategies: ['account'] }, providers: [AccountStrategy] });
      itTellsCallersApart(alice, bob);
      itIgnoresForgery(bob);

      it('answers 401 for a token that the strategy refuses', async () => {
        expect(await api.call(forgedToken, 'open')).toEqual(refused(401));
      });
    });

    describe("with a user that the application's guard sets", () => {
      start({
        options: { jwt: undefined },
        providers: [{ provide: APP_GUARD, useValue: sessionGuard(transport) }],
      });
      itTellsCallersApart('Session alice', 'Session bob');
      itIgnoresForgery('Session bob');
    });

    if (transport.hasRequestScope !== false) {
      describe('with request-scoped handlers', () => {
        start({}, () => defineHandlers(transport, Scope.REQUEST));
        itTellsCallersApart(alice, bob);

        it('applies role and argument rules', async () => {
          expect(await api.call(alice, 'admin')).toEqual(refused(403));
          expect(await api.call(bob, 'profile', 'alice')).toEqual(refused(403));
          expect(await api.call(bob, 'profile', 'bob')).toEqual(granted('profile of bob'));
        });
      });
    }

    describe('with the same classes in an application that lacks the module', () => {
      start({ options: null });

      it('fails the secured handlers and leaves the others alone', async () => {
        for (const [name, id] of [['note', 1], ['admin'], ['profile', 'alice']]) {
          expect(await api.call(alice, name, id)).toEqual(refused(500));
        }
        expect(api.feed.ran).toEqual([]);
        expect(await api.call(undefined, 'undecorated')).toEqual(granted('hello'));
        expect(await api.call(alice, 'open')).toEqual(granted('nobody'));
      });

      // Two listeners for one pattern on one broker would both answer.
      if (transport.sharesAddress) return;
      it('keeps each of three running applications to its own settings', async () => {
        const strict = await serve(transport, handlers);
        const lenient = await serve(transport, handlers, { options: { bypassRoles: ['AUDITOR'] } });
        try {
          const auditor = bearer('carol', { roles: ['AUDITOR'] });
          expect(await Promise.all([lenient, strict, api].map((it) => it.call(auditor, 'note', 1)))).toEqual([
            granted('1: first of alice'),
            refused(403),
            refused(500),
          ]);
        } finally {
          await Promise.all([strict.close(), lenient.close()]);
        }
      });
    });
  });
}
