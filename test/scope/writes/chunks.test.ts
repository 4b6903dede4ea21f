import { Owned } from 'nestjs-ownership';
import { Column, Entity, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { ALICE, BOB, CAROL, useApplication } from './use-application.js';

@Entity()
class Account {
  @PrimaryColumn('int') id;
  @OneToMany(() => Memo, (memo) => memo.author) memos;
}

@Entity()
@Owned({ owner: 'author' })
class Memo {
  @PrimaryColumn('int') id;
  @ManyToOne(() => Account, (account) => account.memos) author;
  @ManyToOne(() => Memo) previous;
}

@Entity()
class Team {
  @PrimaryColumn('int') id;
  @OneToMany(() => Seat, (seat) => seat.team) seats;
  @OneToMany(() => Unit, (unit) => unit.team) units;
}

@Entity()
class Unit {
  @PrimaryColumn('int') id;
  @ManyToOne(() => Team, (team) => team.units) team;
}

@Entity()
class Seat {
  @PrimaryColumn('int') id;
  @Column('int') userId;
  @ManyToOne(() => Team, (team) => team.seats) team;
}

@Entity()
@Owned({ owner: 'ownerId', rules: { read: '!this.unit.team.seats.?[userId == principal.id].empty' } })
class Report {
  @PrimaryColumn('int') id;
  @Column('int') ownerId;
  @ManyToOne(() => Unit) unit;
}

describe.each([[{}], [{ chunk: 1 }]])('a row that is new in a save with options %j', (options) => {
  const { scoped, plain, asAlice, expectRefused } = useApplication({
    owned: [Memo, Report],
    open: [Account, Team, Unit, Seat],
    async seed(manager) {
      await manager.insert(Account, [{ id: ALICE }, { id: BOB }]);
      await manager.insert(Unit, { id: 1 });
      await manager.insert(Report, { id: 1, ownerId: BOB, unit: { id: 1 } });
    },
  });
  const save = (...rows: [any, object][]) =>
    scoped(Memo).manager.save(
      rows.map(([entity, values]) => Object.assign(new entity(), values)),
      options,
    );

  it('is referred to by a later row, but not given to Bob by one', async () => {
    await expectRefused(() => save([Memo, { id: 5 }], [Account, { id: BOB, memos: [{ id: 5 }] }]));
    await asAlice(() => save([Memo, { id: 5 }], [Memo, { id: 6, previous: { id: 5 } }]));
    expect(await plain(Memo).countBy({ author: { id: ALICE } })).toBe(2);
  });

  it('takes over a stored row and then seats someone else, but not the caller', async () => {
    const seat = (userId) =>
      save([Team, { id: 5, units: [{ id: 1 }] }], [Seat, { id: 1, userId, team: { id: 5 } }]);
    await expectRefused(() => seat(ALICE));
    await asAlice(() => seat(CAROL));
    expect(await plain(Seat).count()).toBe(1);
  });
});
