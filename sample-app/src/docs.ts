import type { INestApplication } from '@nestjs/common';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { describeAuthorization } from 'nestjs-ownership/swagger';
import { DEMO_PASSWORD } from './database/seed.js';

const description = `
Call **POST /auth/login**, then paste the access token into **Authorize**, under **bearer**. Every password is \`${DEMO_PASSWORD}\`.

- **alice**, a manager at Acme, leads project 1 (tasks 1 and 2). **bob** is a member of it. Both reach project 4 (task 5), which is nested in it.
- **carol**, Acme's admin, leads projects 2 (task 3) and 4, and reaches all of Acme's projects. She sets every role at Acme but her own.
- **dave**, the admin of Globex, leads project 3 (task 4) and reaches none of Acme's.
- Note 3 belongs to no organization, so everyone reads it.
`;

export function setUpDocs(app: INestApplication): void {
  const config = new DocumentBuilder().setTitle('Project tracker').setDescription(description).build();
  const document = SwaggerModule.createDocument(app, config);
  SwaggerModule.setup('docs', app, describeAuthorization(app, document), {
    customSiteTitle: 'Project tracker',
    swaggerOptions: { tryItOutEnabled: true },
  });
}
