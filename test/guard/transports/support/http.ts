import { get, STATUS_CODES } from 'node:http';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { Controller, Get, Query, Sse } from '@nestjs/common';
import { map, of } from 'rxjs';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Inbox, listenOverHttp } from './application.js';
import { newsOf } from './notes.js';

async function fastifyAdapter() {
  return new FastifyAdapter({ forceCloseConnections: true });
}

async function readReplies(response, inbox) {
  if (!response.headers['content-type']?.startsWith('text/event-stream')) {
    const body = await text(response);
    const { statusCode: status, headers } = response;
    const raw = { body, challenge: headers['www-authenticate'] };
    return inbox.put(status === 200 ? { status, value: body, raw } : { status, raw });
  }
  let isError = false;
  for await (const line of createInterface({ input: response })) {
    if (line === 'event: error') isError = true;
    if (!line.startsWith('data: ')) continue;
    const data = line.slice('data: '.length);
    const status = [401, 403, 404].find((code) => STATUS_CODES[code] === data) ?? 500;
    inbox.put(isError ? { status, raw: { errorEvent: data } } : { status: 200, value: data, raw: data });
  }
}

const http = (name, adapter = async () => undefined) => ({
  name,
  Handlers: (scope) => Controller({ scope }),
  Handler: Get,
  Id: () => Query('id'),
  moduleParts: (handlers) => ({ controllers: [handlers] }),
  listen: async (module, options) => listenOverHttp(module, options, { adapter: await adapter() }),
  sessionOf(context) {
    const request = context.switchToHttp().getRequest();
    return [request, request.headers.authorization];
  },
  connect({ url }, authorization, forged) {
    const requests = [];
    const claims = Object.fromEntries(
      Object.entries(forged).map(([key, value]) => [key, JSON.stringify(value)]),
    );
    return {
      open(handler, payload) {
        const inbox = new Inbox();
        const headers = { ...claims, ...(authorization && { authorization }) };
        const target = `${url}/${handler}?${new URLSearchParams({ ...claims, ...payload })}`;
        const fail = (error) => inbox.put({ status: 0, raw: error.message });
        const request = get(target, { headers }, (response) => readReplies(response, inbox).catch(fail));
        requests.push(request.on('error', fail));
        return inbox;
      },
      close: () => requests.forEach((request) => request.destroy()),
    };
  },
  denial: (statusCode, message) => ({
    body: JSON.stringify({ message, statusCode }),
    challenge: statusCode === 401 ? 'Bearer' : undefined,
  }),
});

const serverSentEvents = (base) => ({
  ...base,
  name: `server-sent events on ${base.name}`,
  Handler: Sse,
  answer: (data) => of({ data }),
  stream: (feed, load) => newsOf(feed, load).pipe(map((data) => ({ data }))),
});

export const express = http('Express');
export const fastify = http('Fastify', fastifyAdapter);
export const expressEvents = serverSentEvents(express);
export const fastifyEvents = serverSentEvents(fastify);
