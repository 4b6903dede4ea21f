// A passport-jwt extractor is a bare function, so the one way to learn where it looks is to show it requests.

type Extractor = (request: object) => unknown;

/** As OpenAPI names it. */
export interface Place {
  readonly in: 'header' | 'cookie' | 'query';
  readonly name: string;
}

const TOKEN = 'header.claims.signature';
const PARTS = { headers: 'header', cookies: 'cookie', signedCookies: 'cookie', query: 'query' } as const;

function findsToken(extract: Extractor, parts: Readonly<Record<string, object>>): boolean {
  const request = { url: '/', headers: {}, query: {}, body: {}, cookies: {}, signedCookies: {}, ...parts };
  const header = (name: string): unknown => Reflect.get(request.headers, name.toLowerCase());
  try {
    return extract({ ...request, header, get: header }) === TOKEN;
  } catch {
    return false;
  }
}

export function readsBearerToken(extract: Extractor): boolean {
  return findsToken(extract, { headers: { authorization: `Bearer ${TOKEN}` } });
}

/** The headers, cookies and query parameters whose whole value it takes for the token. */
export function placesReadBy(extract: Extractor): Place[] {
  return Object.entries(PARTS).flatMap(([part, place]) => {
    const asked = new Set<string | symbol>();
    findsToken(extract, { [part]: new Proxy({}, { get: (_empty, name) => void asked.add(name) }) });
    return [...asked]
      .filter((name) => typeof name === 'string')
      .filter((name) => findsToken(extract, { [part]: { [name]: TOKEN } }))
      .map((name) => ({ in: place, name }));
  });
}
