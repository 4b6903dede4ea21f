import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import type { Authentication } from 'nestjs-ownership';
import { In, Repository } from 'typeorm';
import { Organization } from '../users/organization.entity.js';
import type { Report } from './report.js';

/** A rule calls this as `@plansService`. A `permissionEvaluator` would take `hasPermission` away from the policies. */
@Injectable()
export class PlansService {
  constructor(@InjectRepository(Organization) private readonly organizations: Repository<Organization>) {}

  /** Whether the plan of the caller's organization includes the report. */
  async offers({ tenantId }: Authentication, report: Report): Promise<boolean> {
    if (tenantId === undefined) return false;
    return this.organizations.existsBy({ id: Number(tenantId), plan: In(report.plans) });
  }
}
