import { instanceToPlain } from 'class-transformer';
import { AuthorizeReturnObject, HandleAuthorizationDenied, PreAuthorize } from 'nestjs-ownership';
import { withMockUser } from 'nestjs-ownership/testing';
import { Column, DataSource, Entity, ManyToOne, PrimaryColumn } from 'typeorm';
import { createDatabase } from '../support/database.js';

class Service {
  @AuthorizeReturnObject()
  give(value) {
    return value;
  }
}
const seenBy = (role, value) => withMockUser({ id: 'bob', roles: [role] }, () => new Service().give(value));
const json = (value) => JSON.parse(JSON.stringify(value));

@Entity()
class Card {
  @PrimaryColumn('int') id: number;
  @Column('varchar') number: string;
}

@Entity()
class Customer {
  @PrimaryColumn('int') id: number;
  @PreAuthorize("hasRole('BILLING')") @ManyToOne(() => Card, { lazy: true }) card: Promise<Card>;
}

describe('a lazy relation with a rule', () => {
  let database, dataSource: DataSource;
  beforeAll(async () => {
    database = await createDatabase([Card, Customer]);
    dataSource = await new DataSource(database.options).initialize();
    await dataSource.manager.insert(Card, { id: 1, number: '4242' });
    await dataSource.manager.insert(Customer, { id: 1, card: { id: 1 } as any });
  });
  afterAll(async () => {
    await dataSource.destroy();
    await database.drop();
  });
  const find = (relations = {}) => dataSource.manager.findOne(Customer, { where: { id: 1 }, relations });

  it('is under no key once it is loaded, and saving the copy keeps it', async () => {
    const hidden = seenBy('USER', await find({ card: true }));
    expect(JSON.stringify(hidden)).not.toContain('4242');
    await dataSource.manager.save(hidden);
    const shown = seenBy('BILLING', await find({ card: true }));
    expect(JSON.stringify(shown)).toContain('4242');
    expect(await shown.card).toMatchObject({ number: '4242' });
  });

  it('is under no key while it loads', async () => {
    const customer = await find();
    const loading = customer.card;
    const [hidden, shown] = ['USER', 'BILLING'].map((role) =>
      Promise.all(Object.values(seenBy(role, customer))),
    );
    expect(await hidden).toEqual([1]);
    expect(await shown).toContainEqual(await loading);
  });
});

describe('a function in a property', () => {
  class Employee {
    name = 'carol';
    @PreAuthorize("hasRole('HR')") salary = 9000;
    @PreAuthorize("hasRole('HR')") @HandleAuthorizationDenied(() => '***') account = 'DE02';
  }
  class WithArrow extends Employee {
    toJSON = () => ({ name: this.name, salary: this.salary, account: this.account });
  }
  class WithBound extends Employee {
    constructor() {
      super();
      this.toJSON = this.toJSON.bind(this);
    }
    toJSON() {
      return { name: this.name, salary: this.salary, account: this.account };
    }
  }
  class WithClosure extends Employee {
    constructor() {
      super();
      const { name, salary, account } = this;
      Object.assign(this, { toJSON: () => ({ name, salary, account }) });
    }
  }

  it.each([WithArrow, WithBound, WithClosure])('tells nothing that is hidden as the toJSON of %p', (Type) => {
    expect(json(seenBy('USER', new Type()))).toEqual({ name: 'carol', account: '***' });
    expect(json(seenBy('HR', new Type()))).toEqual({ name: 'carol', salary: 9000, account: 'DE02' });
  });

  it('tells nothing that is hidden further down', () => {
    class Payslip {
      employee = new Employee();
      toJSON = () => ({ employee: this.employee, amount: this.employee.salary });
    }
    expect(json(seenBy('USER', new Payslip()))).toEqual({ employee: { name: 'carol', account: '***' } });
    expect(json(seenBy('HR', new Payslip()))).toMatchObject({ amount: 9000, employee: { salary: 9000 } });
  });

  it('answers a serializer only from what is shown', () => {
    class Profile extends Employee {
      greeting = () => `hello ${this.name}`;
      monthly = () => this.salary / 12;
      shouted = function () {
        return `${this.account}!`;
      };
    }
    const plain = (role) => json(instanceToPlain(seenBy(role, new Profile())));
    expect(plain('USER')).toEqual({
      name: 'carol',
      account: '***',
      greeting: 'hello carol',
      shouted: '***!',
    });
    expect(plain('HR')).toMatchObject({ greeting: 'hello carol', monthly: 750, shouted: 'DE02!' });
  });
});

it('looks once into an object that many rows share, and still finds the rules in it', () => {
  class Row {
    @PreAuthorize('isAuthenticated()') settings: object;
    constructor(settings) {
      this.settings = settings;
    }
  }
  class Secret {
    @PreAuthorize("hasRole('HR')") text = 'secret';
  }
  const readsFor = (count, extra = {}) => {
    let reads = 0;
    const item = () => Object.defineProperty({}, 'value', { enumerable: true, get: () => ++reads });
    const settings = { items: Array.from({ length: count / 2 }, item), ...extra };
    // Each row's own object is new to the search, and what it holds is not.
    const rows = seenBy(
      'USER',
      Array.from({ length: count }, (_, index) => new Row(index % 2 ? settings : { settings })),
    );
    return { reads, rows };
  };
  expect([readsFor(40).reads, readsFor(400).reads]).toEqual([20, 200]);
  const { rows } = readsFor(4, { secret: new Secret() });
  expect(JSON.stringify(rows)).not.toContain('"text"');
});
