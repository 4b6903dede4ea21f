import { createHmac, randomBytes } from 'node:crypto';

/** With none set, tokens last until the process ends. */
export const jwtSecret = process.env.JWT_SECRET || randomBytes(32).toString('hex');

/** A key of its own keeps a refresh token from passing as an access token, and the other way round. */
export const refreshSecret = createHmac('sha256', jwtSecret).update('refresh').digest('hex');
