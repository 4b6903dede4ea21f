// Each broker's context is recognized by its methods, since its class is in an optional package.
import { firstText } from './stand-in-request.js';
import { propertyOf } from './transport.js';

interface GrpcMetadata {
  get(name: string): unknown[];
}

interface BrokerContext {
  /** NATS. */
  getHeaders?(): { values?(name: string): unknown } | undefined;
  /** RabbitMQ. */
  getMessage?(): unknown;
  /** MQTT. */
  getPacket?(): unknown;
}

export function isGrpcMetadata(context: unknown): context is GrpcMetadata {
  return typeof propertyOf(context, 'toHttp2Headers') === 'function';
}

function headerOf(context: unknown, name: string): unknown {
  if (isGrpcMetadata(context)) return context.get(name);
  const broker = context as BrokerContext | undefined;
  return (
    broker?.getHeaders?.()?.values?.(name) ??
    propertyOf(broker?.getMessage?.(), 'properties', 'headers', name) ??
    propertyOf(broker?.getPacket?.(), 'properties', 'userProperties', name)
  );
}

/** A header that was sent twice is joined as in HTTP, so neither value is taken for the token. */
function textOf(value: unknown): string {
  return [value]
    .flat()
    .filter((one) => typeof one === 'string' || Buffer.isBuffer(one))
    .join(', ');
}

/** `authorization` in gRPC's metadata, NATS's or RabbitMQ's headers, or MQTT 5's user properties. */
export function authorizationInHeaders(context: unknown): string | undefined {
  return firstText(textOf(headerOf(context, 'authorization')), textOf(headerOf(context, 'Authorization')));
}
