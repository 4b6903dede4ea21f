import { Owned } from 'nestjs-ownership';
import { Column, Entity, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { ALICE, BOB, useApplication } from './use-application.js';

const byLead = 'this.team.organization.leadId == principal.id';

/** Bob's report belongs to his team, in his organization. Alice has an organization of her own. */
function useTeams({ read = byLead, policy = undefined, isHeld = false, nullable = true }) {
  @Entity()
  @Owned({ owner: 'ownerId' })
  class Organization {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @Column('int', { nullable: true }) leadId;
    @OneToMany(() => Team, (team) => team.sponsor, { cascade: isHeld }) sponsored;
  }

  @Entity()
  class Team {
    @PrimaryColumn('int') id;
    @Column('simple-array', { nullable: true }) names;
    @ManyToOne(() => Organization) organization;
    @ManyToOne(() => Organization, (organization) => organization.sponsored, { nullable }) sponsor;
  }
  if (policy) Owned(policy)(Team);

  @Entity()
  @Owned({ owner: 'ownerId', rules: { read } })
  class Report {
    @PrimaryColumn('int') id;
    @Column('int') ownerId;
    @ManyToOne(() => Team) team;
  }

  const application = useApplication({
    owned: [Organization, Report],
    open: [Team],
    async seed(manager) {
      await manager.insert(
        Organization,
        [ALICE, BOB].map((id) => ({ id, ownerId: id })),
      );
      await manager.insert(Team, {
        id: 1,
        organization: { id: BOB },
        sponsor: nullable ? null : { id: BOB },
      });
      await manager.insert(Report, { id: 1, ownerId: BOB, team: { id: 1 } });
    },
  });
  const { scoped } = application;
  return {
    application,
    warning: () => application.warnings.find((it) => it.startsWith('Team:')),
    moveTeam: (id) => scoped(Report).manager.update(Team, 1, { organization: { id } }),
    lead: (id) => scoped(Organization).update(id, { leadId: id }),
    reports: () => scoped(Report).count(),
  };
}

describe.each([
  ['no policy', {}],
  ['no policy and a holder that may be missing', { isHeld: true }],
])("a team with %s, whose organization's lead a rule looks for", (_, options) => {
  const { application, warning, moveTeam, lead } = useTeams(options);

  it('is named in a warning that the ban on joining it can be got round', () => {
    expect(warning()).toMatch(/policy of Report .* get round .* Give it a policy/);
  });

  it('moves to her organization, but not once she is its lead', async () => {
    await application.asAlice(() => lead(ALICE));
    await application.expectRefused(() => moveTeam(ALICE));
    await application.reset();
    expect(await application.asAlice(() => moveTeam(ALICE))).toMatchObject({ affected: 1 });
  });
});

describe.each([
  ['a policy', { policy: { owner: 'organization.ownerId' } }],
  ['a holder that it cannot lack', { isHeld: true, nullable: false }],
])("a team with %s, whose organization's lead a rule looks for", (_, options) => {
  const { application, warning, moveTeam, lead, reports } = useTeams(options);

  it('is in no warning, and gives its reports to its own lead alone', async () => {
    expect(warning()).toBeUndefined();
    await application.expectRefused(() => moveTeam(ALICE));
    await application.asAlice(() => lead(ALICE));
    await application.asBob(() => lead(BOB));
    expect([await application.asAlice(reports), await application.asBob(reports)]).toEqual([0, 1]);
  });
});

describe('a team with no policy, in whose array a rule looks for the caller', () => {
  const { application, warning, moveTeam } = useTeams({ read: 'this.team.names.contains(principal.name)' });

  it('is named in a warning, and is still written', async () => {
    expect(warning()).toMatch(/policy of Report/);
    expect(await application.asAlice(() => moveTeam(ALICE))).toMatchObject({ affected: 1 });
  });
});
