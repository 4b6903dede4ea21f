import { Module, ValidationPipe } from '@nestjs/common';
import { APP_PIPE } from '@nestjs/core';
import { OwnershipModule } from 'nestjs-ownership';
import { AuthModule } from './auth/auth.module.js';
import { jwtSecret } from './auth/jwt-secret.js';
import { DatabaseModule } from './database/database.module.js';
import { NotesModule } from './notes/notes.module.js';
import { ProjectsModule } from './projects/projects.module.js';
import { ReportsModule } from './reports/reports.module.js';
import { TasksModule } from './tasks/tasks.module.js';
import { UsersModule } from './users/users.module.js';

@Module({
  imports: [
    DatabaseModule,
    OwnershipModule.forRoot({
      jwt: { secret: jwtSecret },
      roleHierarchy: ['ADMIN > MANAGER > USER'],
      // An admin counts as the owner of every row, but only inside their own organization.
      bypassRoles: ['ADMIN'],
      // A route that nobody has decided on stops start-up.
      unannotated: 'fail',
    }),
    AuthModule,
    TasksModule,
    ProjectsModule,
    UsersModule,
    ReportsModule,
    NotesModule,
  ],
  providers: [
    {
      provide: APP_PIPE,
      useValue: new ValidationPipe({ whitelist: true, forbidNonWhitelisted: true, transform: true }),
    },
  ],
})
export class AppModule {}
