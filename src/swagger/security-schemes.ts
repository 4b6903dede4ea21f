import type { AuditedApplication } from '../audit/routes/audited-application.js';
import { StrategyDirectory } from '../authentication/passport/passport-registry.js';
import { instanceOf, membersOf } from '../guard/application-classes.js';
import type { CallerSource } from '../method-security/rules/effective-rules.js';
import type { OpenApiDocument, SecurityRequirement } from './document-operations.js';
import { type Place, placesReadBy, schemesReadBy } from './extractor-places.js';

interface Scheme {
  readonly type: string;
  readonly scheme?: string;
  readonly in?: string;
  readonly name?: string;
  readonly bearerFormat?: string;
  readonly description?: string;
}

type NamedScheme = readonly [name: string, scheme: Scheme];

const BEARER: Scheme = { type: 'http', scheme: 'bearer', bearerFormat: 'JWT' };

const schemeAt = (place: Place): NamedScheme => [place.in, { type: 'apiKey', ...place }];

function schemesOfExtractor(extract: (request: object) => unknown): NamedScheme[] {
  const schemes = schemesReadBy(extract).flatMap((scheme) => schemesOfTokenSource({ scheme }));
  // An extractor that strips a scheme often takes a bare token from `Authorization` too, which is not listed twice.
  const places = placesReadBy(extract).filter(({ name }) => schemes.length === 0 || name !== 'authorization');
  return [...schemes, ...places.map(schemeAt)];
}

function schemesOfTokenSource(source: unknown): NamedScheme[] {
  if (typeof source === 'function') return schemesOfExtractor(source as (request: object) => unknown);
  const { cookie, scheme = 'Bearer' } = (source ?? {}) as { cookie?: string; scheme?: string };
  if (cookie !== undefined) return [schemeAt({ in: 'cookie', name: cookie })];
  if (scheme.toLowerCase() === 'bearer') return [['bearer', BEARER]];
  // Swagger UI can send no HTTP scheme but Basic and Bearer, so any other is described as a header.
  const description = `The token, after \`${scheme}\` and a space.`;
  return [[scheme.toLowerCase(), { type: 'apiKey', in: 'header', name: 'Authorization', description }]];
}

function isAlike(first: Scheme | undefined, second: Scheme): boolean {
  return second.type === 'http'
    ? first?.scheme?.toLowerCase() === second.scheme
    : first?.in === second.in && first?.name === second.name;
}

/** The ways in which an application takes credentials, as the security schemes of one document. */
export class SecuritySchemes {
  private readonly schemes: Record<string, Scheme | undefined>;
  private readonly ofModule: readonly string[];

  constructor(
    private readonly document: OpenApiDocument,
    private readonly application: AuditedApplication,
  ) {
    this.schemes = ((document.components ??= {}).securitySchemes ??= {}) as Record<string, Scheme>;
    const { jwt, strategies = [] } = application.options;
    const ofStrategies = [strategies].flat().map((name) => this.schemesOfStrategy(name));
    // Where nothing tells how the credentials are sent, a bearer token is the likeliest way.
    const areAllKnown = ofStrategies.length > 0 && ofStrategies.every((found) => found.length > 0);
    const ofJwt =
      jwt === undefined && areAllKnown ? [] : [jwt?.tokenFrom].flat().flatMap(schemesOfTokenSource);
    this.ofModule = [...new Set([...ofJwt, ...ofStrategies.flat()].map((it) => this.nameOf(it)))];
  }

  /** The security requirements of an operation, any one of which lets a caller in. */
  requirementsFor(source: CallerSource | undefined): SecurityRequirement[] {
    if (source?.kind === 'Public') return [];
    const { security } = this.document;
    if (source === undefined && security?.length) return structuredClone(security);
    const names = source?.strategies.filter((name) => this.declareStrategy(name)) ?? this.ofModule;
    return names.map((name) => ({ [name]: [] }));
  }

  /** Gives the name of the document's own scheme of that kind, and adds one if it has none. */
  private nameOf([preferred, scheme]: NamedScheme): string {
    const { schemes } = this;
    const existing = Object.keys(schemes).find((name) => isAlike(schemes[name], scheme));
    if (existing !== undefined) return existing;
    let name = preferred;
    while (name in schemes) name += '_';
    schemes[name] = { ...scheme };
    return name;
  }

  /** Declares a scheme under the strategy's name. Gives false if none is known, as for a password in the body. */
  private declareStrategy(name: string): boolean {
    const [found] = Object.hasOwn(this.schemes, name) ? [] : this.schemesOfStrategy(name);
    if (found !== undefined) this.schemes[name] = { ...found[1] };
    return Object.hasOwn(this.schemes, name);
  }

  /** Finds a strategy's schemes from passport-jwt's private `_jwtFromRequest`, since nothing public tells them. */
  private schemesOfStrategy(name: string): NamedScheme[] {
    const instances = [...membersOf(this.application.modules)].flatMap(({ node }) => instanceOf(node) ?? []);
    try {
      const strategy = new StrategyDirectory(instances).get(name, name) as {
        _jwtFromRequest?(request: object): unknown;
      };
      return schemesOfExtractor((request) => strategy._jwtFromRequest?.(request));
    } catch {
      return [];
    }
  }
}
