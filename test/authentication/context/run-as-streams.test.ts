import { SecurityContext } from 'nestjs-ownership';
import { map, Subject } from 'rxjs';
import { startApplication } from '../../support/application.js';

it('runs the operators of a stream from runAs as its caller, whoever publishes', async () => {
  const { app, close } = await startApplication({});
  const context = app.get(SecurityContext);
  const events = new Subject<void>();
  const seen = [];
  context
    .runAs({ id: 'bob' }, () => events.pipe(map(() => context.authentication?.id)))
    .subscribe((inOperator) => seen.push({ inOperator, inSubscriber: context.authentication?.id }));
  context.runAs({ id: 'alice' }, () => events.next());
  expect(seen).toEqual([{ inOperator: 'bob', inSubscriber: undefined }]);
  await close();
});
