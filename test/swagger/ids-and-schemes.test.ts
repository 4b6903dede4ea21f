import { Controller, Get, Headers, Post, Query } from '@nestjs/common';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { VerifyOwnership } from 'nestjs-ownership';
import { describeAuthorization } from 'nestjs-ownership/swagger';
import passport from 'passport';
import { ExtractJwt, Strategy } from 'passport-jwt';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { secret, startApplication } from '../support/application.js';

@Entity()
class Note {
  @PrimaryColumn('int') id: number;
  @Column('varchar') ownerId: string;
}

@Controller()
class NotesController {
  @Get('query') @VerifyOwnership(Note, 'query.noteId') query() {}
  @Get('declared') @VerifyOwnership(Note, 'query.noteId') declared(@Query('noteId') _id: number) {}
  @Get('list') @VerifyOwnership(Note, 'query.ids[]', { optional: true }) list() {}
  @Get('header') @VerifyOwnership(Note, 'headers.X-Note') header() {}
  @Get('declared-header') @VerifyOwnership(Note, 'headers.x-note') declaredHeader(
    @Headers('X-Note') _id: string,
  ) {}
  @Post('body') @VerifyOwnership(Note, 'body.notes[].id') body() {}
}

async function documentOf(options = {}, builder = new DocumentBuilder()) {
  const { app, close } = await startApplication({
    entities: [Note],
    controllers: [NotesController],
    options,
  });
  try {
    return describeAuthorization(
      app,
      describeAuthorization(app, SwaggerModule.createDocument(app, builder.build())),
    );
  } finally {
    await close();
  }
}

it('declares an id that a check takes from the request, once', async () => {
  const { paths } = await documentOf();
  const text = { type: 'string' };
  expect(paths['/query'].get.parameters).toEqual([
    { name: 'noteId', in: 'query', required: true, schema: text },
  ]);
  expect(paths['/declared'].get.parameters).toMatchObject([{ name: 'noteId', schema: { type: 'number' } }]);
  expect(paths['/list'].get.parameters).toEqual([
    { name: 'ids', in: 'query', required: false, schema: { type: 'array', items: text } },
  ]);
  expect(paths['/header'].get.parameters).toEqual([
    { name: 'x-note', in: 'header', required: true, schema: text },
  ]);
  expect(paths['/declared-header'].get.parameters).toMatchObject([{ name: 'X-Note' }]);
  const notes = { type: 'array', items: { type: 'object', properties: { id: text } } };
  expect(paths['/body'].post.requestBody).toEqual({
    required: true,
    content: { 'application/json': { schema: { type: 'object', properties: { notes } } } },
  });
});

describe('the scheme for jwt.tokenFrom', () => {
  const cookie = { type: 'apiKey', in: 'cookie', name: 'session' };

  it('is a cookie scheme, and no bearer one, for a cookie', async () => {
    const { paths, components } = await documentOf({ jwt: { secret, tokenFrom: { cookie: 'session' } } });
    expect(components.securitySchemes).toEqual({ cookie });
    expect(paths['/query'].get.security).toEqual([{ cookie: [] }]);
  });

  it.each([
    ['a cookie', (request) => request.cookies?.session, [cookie]],
    ['a signed cookie', (request) => request.signedCookies.session, [cookie]],
    ['a header', ExtractJwt.fromHeader('x-token'), [{ type: 'apiKey', in: 'header', name: 'x-token' }]],
    ['the query', (request) => request.query.jwt, [{ type: 'apiKey', in: 'query', name: 'jwt' }]],
    [
      'the URL',
      ExtractJwt.fromUrlQueryParameter('access_token'),
      [{ type: 'apiKey', in: 'query', name: 'access_token' }],
    ],
    [
      'another scheme',
      ExtractJwt.fromAuthHeaderWithScheme('JWT'),
      [{ type: 'apiKey', in: 'header', name: 'Authorization', description: expect.stringContaining('JWT') }],
    ],
    [
      'any scheme',
      (request) => request.headers.authorization?.split(' ').at(-1),
      [{ type: 'http', scheme: 'bearer', bearerFormat: 'JWT' }],
    ],
    [
      'two places',
      ExtractJwt.fromExtractors([
        (request) => request.cookies.session,
        ExtractJwt.fromAuthHeaderAsBearerToken(),
      ]),
      [{ type: 'http', scheme: 'bearer', bearerFormat: 'JWT' }, cookie],
    ],
    ['a place that cannot be told', ExtractJwt.fromBodyField('jwt'), []],
  ])('is what an extractor reads: %s', async (_place, tokenFrom, expected) => {
    const { paths, components } = await documentOf({ jwt: { secret, tokenFrom } });
    const named = (paths['/query'].get.security ?? []).flatMap(Object.keys);
    expect(named.map((name) => components.securitySchemes[name])).toEqual(expected);
  });

  it("is joined by what the module's passport-jwt strategies read", async () => {
    onTestFinished(() => ['from-cookie', 'opaque'].forEach((name) => passport.unuse(name)));
    const jwtFromRequest = (request) => request.cookies?.session;
    passport.use('from-cookie', new Strategy({ secretOrKey: secret, jwtFromRequest }, () => {}));
    const alone = await documentOf({ jwt: undefined, strategies: ['from-cookie'] });
    expect(alone.components.securitySchemes).toEqual({ cookie });
    const both = await documentOf({ strategies: ['from-cookie'] });
    expect(both.paths['/query'].get.security).toEqual([{ bearer: [] }, { cookie: [] }]);
    passport.use('opaque', { authenticate() {} });
    const mixed = await documentOf({ jwt: undefined, strategies: ['from-cookie', 'opaque'] });
    expect(mixed.paths['/query'].get.security).toEqual([{ bearer: [] }, { cookie: [] }]);
  });

  it("is one for each place in a list, and the document's own where it has one", async () => {
    const tokenFrom = [{ scheme: 'Token' }, { cookie: 'session' }, { scheme: 'Bearer' }];
    const builder = new DocumentBuilder().addCookieAuth('session', undefined, 'browser');
    const { paths, components } = await documentOf({ jwt: { secret, tokenFrom } }, builder);
    expect(components.securitySchemes).toMatchObject({
      browser: cookie,
      token: { type: 'apiKey', in: 'header', name: 'Authorization' },
    });
    expect(paths['/query'].get.security).toEqual([{ token: [] }, { browser: [] }, { bearer: [] }]);
  });
});
