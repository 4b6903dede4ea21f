export type { RunResult } from '../authentication/context/run-with.js';
export { accessMatrix, type AccessMatrix, type AccessMatrixOptions } from './access-matrix.js';
export { withMockUser, withoutSecurity } from './mock-user.js';
export type {
  ProbeCaller,
  ProbedRoute,
  ProbeFinding,
  ProbeOptions,
  ProbeResult,
} from './probe/probe-options.js';
export { probeOwnership } from './probe/probe-ownership.js';
