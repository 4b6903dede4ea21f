// A passport-jwt extractor is a bare function, so the one way to learn where it looks is to show it requests.

type Extractor = (request: object) => unknown;

/** A place for a token, in OpenAPI's words. */
export interface Place {
  readonly in: 'header' | 'cookie' | 'query';
  readonly name: string;
}

const TOKEN = 'header.claims.signature';
const PARTS = { headers: 'header', cookies: 'cookie', signedCookies: 'cookie', query: 'query' } as const;
// An extractor parses a scheme out of a header, or a parameter out of the URL, and no proxy can see which name it
// sought. So the usual names are tried.
const USUAL_SCHEMES = ['Bearer', 'JWT', 'Token'];
const USUAL_PARAMETERS = ['access_token', 'accessToken', 'auth_token', 'token', 'jwt'];

function findsToken(extract: Extractor, parts: Readonly<Record<string, unknown>>): boolean {
  const request = { url: '/', headers: {}, query: {}, body: {}, cookies: {}, signedCookies: {}, ...parts };
  const header = (name: string): unknown => Reflect.get(request.headers, name.toLowerCase());
  try {
    return extract({ ...request, header, get: header }) === TOKEN;
  } catch {
    return false;
  }
}

/** The schemes in `Authorization` that the extractor accepts. If it accepts any, only Bearer is listed. */
export function schemesReadBy(extract: Extractor): string[] {
  const found = USUAL_SCHEMES.filter((scheme) =>
    findsToken(extract, { headers: { authorization: `${scheme} ${TOKEN}` } }),
  );
  return found.length === USUAL_SCHEMES.length ? ['Bearer'] : found;
}

/** The headers, cookies and query parameters whose whole value the extractor takes for the token. */
export function placesReadBy(extract: Extractor): Place[] {
  return Object.entries(PARTS).flatMap(([part, place]) => {
    const asked = new Set<string | symbol>(place === 'query' ? USUAL_PARAMETERS : []);
    findsToken(extract, { [part]: new Proxy({}, { get: (_empty, name) => void asked.add(name) }) });
    return [...asked]
      .filter((name) => typeof name === 'string')
      .filter((name) =>
        findsToken(extract, {
          [part]: { [name]: TOKEN },
          ...(place === 'query' && { url: `/?${name}=${TOKEN}` }),
        }),
      )
      .map((name) => ({ in: place, name }));
  });
}
