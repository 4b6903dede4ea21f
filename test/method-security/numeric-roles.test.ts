import { Controller, Get, Param } from '@nestjs/common';
import { Owned, PreAuthorize, RolesAllowed, Secured, VerifyOwnership } from 'nestjs-ownership';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { as, startApplication, startupError } from '../support/application.js';

enum Role {
  Admin,
  User,
}

@Entity()
@Owned({ owner: 'ownerId', tenant: 'tenantId' })
class Note {
  @PrimaryColumn('int') id: number;
  @Column('varchar') ownerId: string;
  @Column('varchar') tenantId: string;
}

@Controller()
class AdminController {
  @Get('allowed') @RolesAllowed(Role.Admin) allowed() {}
  @Get('secured') @Secured([Role.Admin]) secured() {}
  @Get('literal') @PreAuthorize('hasRole(0)') literal() {}
  @Get('constant') @PreAuthorize('hasAnyRole(T(Role).Admin, 7)') constant() {}
  @Get('notes/:id') @VerifyOwnership(Note) note(@Param('id') _id: string) {}
}

describe('a number as a role', () => {
  let started;
  beforeAll(async () => {
    const options = {
      bypassRoles: [Role.Admin],
      crossTenantRoles: [Role.Admin],
      expressions: { types: { Role } },
    };
    started = await startApplication({ entities: [Note], controllers: [AdminController], options });
    await started.dataSource.getRepository(Note).insert({ id: 1, ownerId: 'alice', tenantId: 'acme' });
  });
  afterAll(() => started.close());

  it.each(['allowed', 'secured', 'literal', 'constant', 'notes/1'])(
    'is the same in each spelling on /%s',
    async (path) => {
      const statusWith = async (role) =>
        (await started.http.get(`/${path}`).set(as('bob', { roles: [role] }))).status;
      expect(await Promise.all([0, '0', 'ROLE_0', Role.User].map(statusWith))).toEqual([200, 200, 200, 403]);
    },
  );
});

it('stops start-up for a number that is no role', async () => {
  class Reports {
    @RolesAllowed(NaN) missing() {}
    @PreAuthorize('hasRole(1.5)') fraction() {}
    @PreAuthorize('hasScope(1)') scope() {}
  }
  const { problems } = await startupError({ providers: [Reports], options: { bypassRoles: [NaN] } });
  expect(problems.map(({ where }) => where)).toEqual([
    'bypassRoles',
    'Reports.missing',
    'Reports.fraction',
    'Reports.scope',
  ]);
});
