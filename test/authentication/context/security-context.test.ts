import { setTimeout as sleep } from 'node:timers/promises';
import { defer, firstValueFrom, map, Observable, range, take, tap, throwError, timer } from 'rxjs';
import { AppSecurity } from '../../../src/authentication/context/app-security.js';
import { RoleHierarchy } from '../../../src/authentication/identity/role-hierarchy.js';
import { SecurityContext } from '../../../src/authentication/context/security-context.js';

const appSecurity = new AppSecurity(new RoleHierarchy('ADMIN > USER'));
const context = new SecurityContext(appSecurity);
const who = () => context.authentication?.id;
const isSystem = () => appSecurity.peek()?.system;
const authenticationOf = (identity) => context.runAs(identity, () => context.authentication);
const alice = { id: 'alice' };

describe('an identity', () => {
  it('becomes a frozen authentication with a default principal', () => {
    const authentication = authenticationOf({
      id: 7,
      tenantId: 't',
      roles: ['ADMIN', 'ROLE_ADMIN'],
      authorities: 'export',
    });
    expect(authentication).toEqual({
      id: 7,
      name: '7',
      tenantId: 't',
      authorities: ['ROLE_ADMIN', 'export'],
      principal: { id: 7, username: '7', tenantId: 't', roles: ['ADMIN', 'ROLE_ADMIN'] },
    });
    expect([authentication, authentication.authorities].map(Object.isFrozen)).toEqual([true, true]);
  });

  it("leaves the application's own objects unfrozen", () => {
    const identity = { id: 0, roles: ['USER'], principal: {} };
    expect(authenticationOf(identity).principal).toBe(identity.principal);
    expect([identity.principal, identity.roles].map(Object.isFrozen)).toEqual([false, false]);
  });

  it.each([undefined, null, '', ' ', NaN, 1.5, 2 ** 53, true, {}, [1]])('cannot have the id %p', (id) => {
    expect(() => authenticationOf({ id })).toThrow('needs an id');
  });

  it.each([null, '', {}])('has no tenant when given %p', (tenantId) => {
    expect(authenticationOf({ id: 1, tenantId }).tenantId).toBeUndefined();
  });

  it('cannot have entities as roles', () => {
    expect(() => authenticationOf({ id: 1, roles: [{ name: 'ADMIN' }] })).toThrow('Map each one to its name');
  });
});

describe('SecurityContext', () => {
  it('has a caller inside runAs only, and stays synchronous', () => {
    expect([who(), context.runAs(alice, who), who()]).toEqual([undefined, 'alice', undefined]);
  });

  it('applies the role hierarchy', () => {
    const reached = context.runAs({ id: 1, roles: 'ADMIN' }, () => [
      ...appSecurity.peek().caller.authorities,
    ]);
    expect(reached).toEqual(['ROLE_ADMIN', 'ROLE_USER']);
  });

  it('keeps interleaved callers apart', async () => {
    const ids = Array.from({ length: 200 }, (_, id) => id);
    const seen = ids.map((id) => context.runAs({ id }, () => sleep(id % 5).then(who)));
    expect(await Promise.all(seen)).toEqual(ids);
  });

  it('keeps the caller in runAsSystem, and leaves system mode in runAs', () => {
    const state = () => [who(), isSystem()];
    expect(context.runAsSystem(state)).toEqual([undefined, true]);
    expect(context.runAs(alice, () => context.runAsSystem(state))).toEqual(['alice', true]);
    expect(context.runAsSystem(() => context.runAs(alice, state))).toEqual(['alice', false]);
  });

  it("does not see another application's caller", () => {
    const other = new SecurityContext(new AppSecurity(new RoleHierarchy()));
    expect(other.runAs(alice, who)).toBeUndefined();
  });

  it('starts a lazy thenable as the caller', async () => {
    const lazy = { then: (resolve) => void resolve(who()) };
    expect([await context.runAs(alice, () => lazy), who()]).toEqual(['alice', undefined]);
  });

  it('resumes a generator as the caller', async () => {
    const seen = [];
    const ids = context.runAs(alice, async function* () {
      yield who();
      yield who();
    });
    for await (const id of ids) seen.push(id, who());
    expect(seen).toEqual(['alice', undefined, 'alice', undefined]);
  });

  it('subscribes to an Observable as the caller', async () => {
    expect(await firstValueFrom(context.runAs(alice, () => timer(1).pipe(map(who))))).toBe('alice');
  });

  it("does not lend system mode to an Observable's subscriber", async () => {
    const source = context.runAsSystem(() => defer(async () => isSystem()));
    const seen = context.runAs(alice, () => firstValueFrom(source.pipe(map((inner) => [inner, isSystem()]))));
    expect(await seen).toEqual([true, false]);
  });

  it("passes on an Observable's error and its subscriber's leaving", async () => {
    const failing = context.runAs(alice, () => throwError(() => new Error('broken')));
    await expect(firstValueFrom(failing)).rejects.toThrow('broken');

    const events = [];
    const endless = context.runAs(alice, () => new Observable(() => () => events.push('closed')));
    endless.subscribe().unsubscribe();
    const counting = context.runAs(alice, () => range(1, 100).pipe(tap((value) => events.push(value))));
    counting.pipe(take(2)).subscribe();
    expect(events).toEqual(['closed', 1, 2]);
  });
});
