const schemes = new WeakMap<object, string>();

/** Notes that this request's token belongs after a scheme other than Bearer. */
export function expectScheme(request: object, scheme: string): void {
  schemes.set(request, scheme);
}

/** A `WWW-Authenticate` value that names the scheme with which the request can succeed. */
export function challengeFor(request: object, bearerChallenge: string): string {
  return bearerChallenge.replace(/^Bearer\b/, (bearer) => schemes.get(request) ?? bearer);
}
