import type { INestApplication } from '@nestjs/common';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { describeAuthorization } from 'nestjs-ownership/swagger';
import { DEMO_PASSWORD } from './database/seed.js';

const description = `
Call **POST /auth/login**, then paste the access token into **Authorize**, under **bearer**. Every password is \`${DEMO_PASSWORD}\`.

- **alice**, a manager at Acme, leads project 1 (tasks 1 and 2). **bob** is a member of it.
- **carol**, Acme's admin, leads project 2 (task 3) and reaches all of Acme's projects.
- **dave**, the admin of Globex, leads project 3 (task 4) and reaches none of Acme's.
`;

export function setUpDocs(app: INestApplication): void {
  const config = new DocumentBuilder().setTitle('Project tracker').setDescription(description).build();
  const document = SwaggerModule.createDocument(app, config);
  SwaggerModule.setup('docs', app, describeAuthorization(app, document), {
    customSiteTitle: 'Project tracker',
    swaggerOptions: { tryItOutEnabled: true },
  });
}
