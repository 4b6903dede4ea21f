import type { IncomingMessage } from 'node:http';

export interface Answer {
  readonly status: number;
  readonly reason?: string;
  readonly holdsCanary?: boolean;
}

/** How long a stream is read, as it may never end; and any body, where only the status matters. */
const BODY_WAIT_MS = 500;
const FIRST_EVENT_LIMIT = 4096;
const STREAM_REFUSALS = [
  [/^data: ?Unauthorized/m, 401],
  [/^data: ?Forbidden/m, 403],
  [/^data: ?Not Found/m, 404],
] as const;

/** A refusal that comes after a stream's headers is its first event, under status 200. */
function statusOfStream(text: string, status: number): number {
  const [first = ''] = text.trimStart().split('\n\n');
  if (!/^event: ?error$/m.test(first)) return status;
  return STREAM_REFUSALS.find(([pattern]) => pattern.test(first))?.[1] ?? 500;
}

/** Takes a body piece by piece, and says whether it has held the text, as it is or as JSON escapes it. */
function searchFor(text: string): (piece: string) => boolean {
  const escaped = JSON.stringify(text).slice(1, -1);
  let recent = '';
  return (piece) => {
    recent = recent.slice(-escaped.length) + piece;
    return recent.includes(text) || recent.includes(escaped);
  };
}

export function readAnswer(response: IncomingMessage, timeout: number, canary?: string): Promise<Answer> {
  const isStream = response.headers['content-type']?.startsWith('text/event-stream') === true;
  const search = canary === undefined ? undefined : searchFor(canary);
  const needsWholeBody = search !== undefined && !isStream;
  let start = '';
  return new Promise((resolve) => {
    const finish = (holdsCanary: boolean): void => {
      clearTimeout(timer);
      resolve(
        needsWholeBody && !holdsCanary && !response.complete
          ? { status: 0, reason: 'the body did not come to its end' }
          : { status: statusOfStream(start, response.statusCode ?? 0), holdsCanary },
      );
    };
    const end = (): void => finish(false);
    const timer = setTimeout(end, needsWholeBody ? timeout : BODY_WAIT_MS);
    response.setEncoding('utf8').on('close', end).on('error', end);
    response.on('data', (piece: string) => {
      if (isStream && start.length <= FIRST_EVENT_LIMIT) start += piece;
      if (search?.(piece)) finish(true);
      else if (!search && (start.trimStart().includes('\n\n') || start.length > FIRST_EVENT_LIMIT)) end();
    });
  });
}
