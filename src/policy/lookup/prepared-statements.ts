// PostgreSQL parses and plans a statement that has a name only once for each connection. TypeORM cannot name one,
// so the name is added between its query runner and the pg client, where loggers and subscribers do not notice.
import { createHash } from 'node:crypto';
import type { QueryRunner } from 'typeorm';

/** Each connection keeps the plan of every named statement in the server's memory. */
const MOST_NAMES = 200;

/**
 * The classes of SQLSTATE that a name can cause. A pooler such as PgBouncer may hand out a connection that lacks the
 * statement (26) or has it already (42). A migration may have changed a type since it was prepared (0A, 22, 42).
 */
const MAY_BE_CAUSED_BY_NAME = /^(0A|22|26|42)/;

type Callback = (error: Error | null | undefined, result: unknown) => void;

interface Client {
  /** Only pg's own client has these. Stand-ins for it, as for PGlite, may take nothing but text. */
  readonly connection?: { readonly parsedStatements?: object };
  readonly constructor: {
    readonly Query?: new (text: string, values: unknown[], done: Callback) => { name?: string };
  };
  /** 'T' in a transaction, even one that raw SQL has begun. Older versions of pg lack it. */
  getTransactionStatus?(): string | null;
  query(statement: string | object, values?: unknown[]): Promise<unknown>;
}

/** Some named statements of one data source. After one failure that a name has caused, it names no more. */
class StatementNames {
  private readonly names = new Map<string, string>();
  private hasFailed = false;

  send(client: Client, text: string, values: unknown[]): Promise<unknown> {
    const { Query } = client.constructor;
    const name = Query && client.connection?.parsedStatements && this.nameOf(text);
    if (!Query || name === undefined) return client.query(text, values);
    // pg would take `{ name, text }` too, but copies that more slowly than it builds a whole query.
    return new Promise((resolve, reject) => {
      const query = new Query(text, values, (error, result) => {
        if (!error) resolve(result);
        else if (MAY_BE_CAUSED_BY_NAME.test(String((error as { code?: unknown }).code)))
          resolve(this.sendAgain(client, text, values));
        else reject(error);
      });
      query.name = name;
      void client.query(query);
    });
  }

  private async sendAgain(client: Client, text: string, values: unknown[]): Promise<unknown> {
    const result = await client.query(text, values);
    this.hasFailed = true;
    return result;
  }

  /** The name comes from the text, so a statement that another process has left on a pooled connection is the same. */
  private nameOf(text: string): string | undefined {
    if (this.hasFailed) return undefined;
    let name = this.names.get(text);
    if (name === undefined && this.names.size < MOST_NAMES) {
      name = `ownership_${createHash('sha256').update(text).digest('base64url')}`;
      this.names.set(text, name);
    }
    return name;
  }
}

const namesByOwner = new WeakMap<object, StatementNames>();

/**
 * Makes the next statement of a PostgreSQL runner a prepared one. It must be a SELECT, since it may be sent twice. Each
 * `owner` has its own allowance of names, so that an application's varied reads leave the by-id checks theirs.
 */
export function prepareNextStatement(runner: QueryRunner, owner: object): void {
  const names = namesByOwner.get(owner) ?? new StatementNames();
  namesByOwner.set(owner, names);
  const connect = runner.connect.bind(runner) as () => Promise<Client>;
  runner.connect = () => {
    runner.connect = connect;
    return connect().then((client) => ({
      // A failure would end a transaction, and leave no second try.
      query: (text: string, values: unknown[]) =>
        runner.isTransactionActive || client.getTransactionStatus?.() === 'T'
          ? client.query(text, values)
          : names.send(client, text, values),
    }));
  };
}
