import { hash } from 'node:crypto';

const CAPACITY = 5_000;

/**
 * The tokens that one key has verified, since a client sends the same one many times. Only digests are kept,
 * so memory holds no credentials.
 */
export class VerifiedSignatures {
  private readonly digests = new Set<string>();

  add(token: string): void {
    if (this.digests.size >= CAPACITY) this.digests.clear();
    this.digests.add(hash('sha256', token, 'base64'));
  }

  has(token: string): boolean {
    return this.digests.has(hash('sha256', token, 'base64'));
  }
}
