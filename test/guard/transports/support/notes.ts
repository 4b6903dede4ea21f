// The small application that every transport serves. A transport says only how a method becomes a handler.
import { EventEmitter } from 'node:events';
import { Inject, Injectable, Scope } from '@nestjs/common';
import { PassportStrategy } from '@nestjs/passport';
import {
  CurrentUser,
  IgnoreOwnership,
  InjectScopedRepository,
  P,
  PreAuthorize,
  Public,
  RolesAllowed,
  VerifiedEntity,
  VerifyOwnership,
} from 'nestjs-ownership';
import { ExtractJwt, Strategy } from 'passport-jwt';
import { concatMap, fromEvent } from 'rxjs';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { secret } from '../../../support/application.js';

@Entity()
export class Note {
  @PrimaryColumn('int') id: number;
  @Column('varchar') ownerId: string;
  @Column('varchar') text: string;
}

export const notes = [
  { id: 1, ownerId: 'alice', text: 'first of alice' },
  { id: 2, ownerId: 'alice', text: 'second of alice' },
  { id: 10, ownerId: 'bob', text: 'only of bob' },
];

@Injectable()
export class Feed extends EventEmitter {
  /** The names of the handlers whose bodies have run. */
  ran: string[] = [];
}

export const newsOf = (feed, load = async (news) => news) => fromEvent(feed, 'news').pipe(concatMap(load));

@Injectable()
export class Referee {
  verdict: () => unknown = () => true;

  allows() {
    return this.verdict();
  }
}

@Injectable()
export class NotesService {
  constructor(@InjectScopedRepository(Note) private readonly notes) {}

  @VerifyOwnership(Note, '#id')
  async text(id: string) {
    return (await this.notes.findOneByOrFail({ id: Number(id) })).text;
  }

  async ids() {
    await new Promise((resolve) => setImmediate(resolve));
    return (await this.notes.find({ order: { id: 'ASC' } })).map(({ id }) => id).join();
  }
}

@Injectable()
export class AccountStrategy extends PassportStrategy(Strategy, 'account') {
  constructor() {
    super({ secretOrKey: secret, jwtFromRequest: ExtractJwt.fromAuthHeaderAsBearerToken() });
  }

  async validate({ sub }) {
    return { id: sub };
  }
}

/** An application's own guard: it takes `Session alice` for alice, and puts her where the transport keeps a user. */
export function sessionGuard({ sessionOf }) {
  return {
    canActivate(context) {
      const [holder, credentials] = sessionOf(context);
      if (credentials?.startsWith('Session ')) holder.user = { id: credentials.slice('Session '.length) };
      return true;
    },
  };
}

export function defineHandlers(transport, scope = Scope.DEFAULT) {
  const { Handlers, Handler, Id, answer = (value) => value, stream = answer } = transport;

  @Handlers(scope)
  class NoteHandlers {
    constructor(
      @Inject(NotesService) private readonly service,
      @Inject(Feed) private readonly feed,
    ) {}

    private reply(name, value) {
      this.feed.ran.push(name);
      return answer(value);
    }

    @Handler('note')
    @VerifyOwnership(Note, 'id')
    note(@Id() id: string, @VerifiedEntity() note: Note) {
      return this.reply('note', `${id}: ${note.text}`);
    }

    @Handler('open')
    @Public()
    open(@CurrentUser('id') caller) {
      return this.reply('open', caller ?? 'nobody');
    }

    @Handler('undecorated')
    undecorated() {
      return this.reply('undecorated', 'hello');
    }

    @Handler('admin')
    @RolesAllowed('ADMIN')
    admin() {
      return this.reply('admin', 'welcome');
    }

    @Handler('profile')
    @PreAuthorize('#id == principal.id')
    profile(@Id() id: string) {
      return this.reply('profile', `profile of ${id}`);
    }

    @Handler('refereed')
    @PreAuthorize('@referee.allows()')
    refereed() {
      return this.reply('refereed', 'allowed');
    }

    @Handler('viaService')
    @IgnoreOwnership()
    async viaService(@Id() id: string) {
      return this.reply('viaService', await this.service.text(id));
    }

    @Handler('mine')
    @IgnoreOwnership()
    async mine(@CurrentUser('id') caller) {
      return this.reply('mine', `${caller}: ${await this.service.ids()}`);
    }

    @Handler('watch')
    @VerifyOwnership(Note, 'id')
    watch(@Id() @P('id') _id: string) {
      return stream(this.feed);
    }

    @Handler('watchMine')
    @IgnoreOwnership()
    watchMine() {
      return stream(this.feed, () => this.service.ids());
    }
  }
  return NoteHandlers;
}
