import { BadRequestException, ConflictException } from '@nestjs/common';

interface DriverError {
  code?: unknown;
  errno?: unknown;
  sqlState?: unknown;
  message?: unknown;
}

/** These match the error code of PostgreSQL or MariaDB, or the message of SQLite. */
const DUPLICATE = /^(23505|ER_DUP_ENTRY)$|UNIQUE constraint failed/;
const REFERENCED =
  /^(23503|ER_ROW_IS_REFERENCED(_2)?|ER_NO_REFERENCED_ROW(_2)?)$|FOREIGN KEY constraint failed/;

/** SQL's class of data exceptions: a value is malformed, too long or out of range for its column. */
const DATA_EXCEPTION = /^22[\dA-Z]{3}$/;
/** MySQL's error for a bad member of a SET, among others. It has a warning's SQL state, so it is known by number. */
const DATA_TRUNCATED = 1265;

function isBadValue({ code, errno, sqlState }: DriverError): boolean {
  return DATA_EXCEPTION.test(String(sqlState ?? code)) || errno === DATA_TRUNCATED;
}

/** Answers 409 or 400 for a write that the database refused because of what the client sent. */
export function rethrowAsClientError(error: unknown): never {
  const driverError = (error as { driverError?: DriverError } | undefined)?.driverError ?? {};
  const { code, message } = driverError;
  // Only the database knows every form of a `time`, an `interval` or an `inet`.
  if (isBadValue(driverError))
    throw new BadRequestException(['A value does not fit its column'], { cause: error });

  // The database's constraint finds a conflict, since a query beforehand could neither see others' rows nor win a race.
  const violates = (kind: RegExp): boolean =>
    kind.test(String(code)) || (!/^(\d|ER_)/.test(String(code)) && kind.test(String(message)));
  if (violates(DUPLICATE))
    throw new ConflictException('A value that must be unique is taken', { cause: error });
  if (violates(REFERENCED))
    throw new ConflictException('The change would break a reference between rows', { cause: error });
  throw error;
}
