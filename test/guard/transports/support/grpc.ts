import { fileURLToPath } from 'node:url';
import { credentials, loadPackageDefinition, Metadata, status } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { applyDecorators, Controller, UseGuards } from '@nestjs/common';
import { GrpcMethod, Payload, Transport } from '@nestjs/microservices';
import { map } from 'rxjs';
import { Inbox } from './application.js';
import { startUps } from './microservices.js';
import { newsOf, sessionGuard } from './notes.js';
import { freePort } from '../../../support/free-port.js';

const protoPath = fileURLToPath(new URL('notes.proto', import.meta.url));
const { notes: services }: any = loadPackageDefinition(loadSync(protoPath));

const STATUSES = {
  [status.INVALID_ARGUMENT]: 400,
  [status.UNAUTHENTICATED]: 401,
  [status.PERMISSION_DENIED]: 403,
  [status.NOT_FOUND]: 404,
  [status.UNAVAILABLE]: 503,
  [status.UNKNOWN]: 500,
};

function sessionOf(context) {
  const metadata = context.switchToRpc().getContext();
  return [metadata, metadata?.get?.('authorization')[0]];
}

const answer = (value) => ({ value });

/** Serves one of the services in notes.proto, to grpc-js's own client. */
export const grpc = (service, startUp = 'standalone') => ({
  name: `gRPC's ${service.toLowerCase()} calls, ${startUp}`,
  Handlers: (scope) => applyDecorators(Controller({ scope }), UseGuards(sessionGuard({ sessionOf }))),
  Handler: (name) => GrpcMethod(service, name),
  Id: () => Payload('id'),
  answer,
  stream: service === 'Streaming' ? (feed, load) => newsOf(feed, load).pipe(map(answer)) : undefined,
  moduleParts: (handlers) => ({ controllers: [handlers] }),
  async listen(module, nestOptions) {
    const url = `127.0.0.1:${await freePort()}`;
    const config = { transport: Transport.GRPC, options: { url, package: 'notes', protoPath } };
    const { app } = await startUps[startUp](module, nestOptions, config);
    const stub = new services[service](url, credentials.createInsecure(), { 'grpc.enable_http_proxy': 0 });
    return { app, stub, stop: () => stub.close() };
  },
  sessionOf,
  connect({ stub }, authorization, forged) {
    const metadata = new Metadata();
    for (const [name, value] of Object.entries(forged)) metadata.set(name, JSON.stringify(value));
    if (authorization) metadata.set('authorization', authorization);
    const calls = [];
    return {
      open(name, payload) {
        const inbox = new Inbox();
        const receive = (reply) => inbox.put({ status: 200, value: reply.value, raw: reply });
        const fail = ({ code, details }) => inbox.put({ status: STATUSES[code], raw: { code, details } });
        const { requestStream, responseStream } = stub[name];
        const request = { user: forged.user && { id: forged.user.id }, ...payload };
        const call = stub[name](
          ...(requestStream ? [] : [request]),
          metadata,
          ...(responseStream ? [] : [(error, reply) => (error ? fail(error) : receive(reply))]),
        );
        if (responseStream) call.on('data', receive).on('error', fail);
        if (requestStream) call.end(request);
        calls.push(call);
        return inbox;
      },
      close: () => calls.forEach((call) => call.cancel()),
    };
  },
  denial: (refusal, details) => ({ code: { 401: 16, 403: 7 }[refusal], details }),
});
