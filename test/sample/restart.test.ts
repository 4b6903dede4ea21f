import { DataSource } from 'typeorm';
import { welcome } from '../../sample-app/src/welcome.js';
import { dialect } from '../support/database.js';
import { createSampleDatabase, startSample } from './start-sample.js';

it('finds its data as it was left when it starts again, and suggests tasks that still exist', async () => {
  const database = await createSampleDatabase();
  let sample;
  try {
    sample = await startSample(database);
    await sample.http
      .delete('/tasks/1')
      .set(await sample.login('alice'))
      .expect(204);
    const dataSource = sample.app.get(DataSource);
    await dataSource.query("ALTER TABLE tracker_task ADD remark varchar(10) DEFAULT 'kept'");
    // sql.js lives in memory, so its contents are carried over.
    const contents = dataSource.options.type === 'sqljs' && {
      database: dataSource.sqljsManager.exportDatabase(),
    };
    await sample.app.close();

    sample = await startSample({ options: { ...database.options, ...contents } });
    expect(await sample.app.get(DataSource).query('SELECT id, remark FROM tracker_task ORDER BY id')).toEqual(
      [2, 3, 4, 5].map((id) => ({ id, remark: 'kept' })),
    );
    expect((await welcome(sample.app)).match(/\/tasks\/\d+/g)).toEqual(['/tasks/2', '/tasks/3', '/tasks/2']);
  } finally {
    await sample?.app.close();
    await database.drop();
  }
});

// The sample keeps a database only on PostgreSQL.
it.runIf(dialect === 'postgres')('lets projects nest in a database that has no column for it', async () => {
  const database = await createSampleDatabase();
  let sample;
  try {
    sample = await startSample(database);
    await sample.app.get(DataSource).query('ALTER TABLE tracker_project DROP COLUMN "parentId"');
    await sample.app.close();

    sample = await startSample(database);
    const { http } = sample;
    const alice = await sample.login('alice');
    const { body } = await http.post('/projects').set(alice).send({ name: 'New', parentId: 1 }).expect(201);
    await http.delete('/projects/1').set(alice).expect(204);
    await http.get(`/projects/${body.id}`).set(alice).expect(404);
  } finally {
    await sample?.app.close();
    await database.drop();
  }
});
