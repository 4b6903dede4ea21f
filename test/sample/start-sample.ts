import { Test } from '@nestjs/testing';
import supertest from 'supertest';
import { AppModule } from '../../sample-app/src/app.module.js';
import { DatabaseConfig } from '../../sample-app/src/database/database.config.js';
import { createDatabase } from '../support/database.js';

export const createSampleDatabase = () => createDatabase([], { synchronize: false });

/** The sample's own module and settings, on the given database in place of DATABASE_URL's. */
export async function startSample(database, prepare = (_app) => {}) {
  const options = { ...new DatabaseConfig().createTypeOrmOptions(), ...database.options };
  const module = await Test.createTestingModule({ imports: [AppModule] })
    .overrideProvider(DatabaseConfig)
    .useValue({ createTypeOrmOptions: () => options })
    .compile();
  const warnings = [];
  const logger = { log() {}, warn: (message) => warnings.push(message), error: console.error };
  const app = module.createNestApplication({ forceCloseConnections: true, logger });
  prepare(app);
  await app.listen(0, '127.0.0.1');
  const http = supertest(await app.getUrl());

  const login = async (username) => {
    const { body } = await http.post('/auth/login').send({ username, password: 'demo-password' }).expect(200);
    return { authorization: `Bearer ${body.accessToken}` };
  };
  return { app, http, login, warnings };
}
