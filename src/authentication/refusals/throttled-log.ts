import { Logger } from '@nestjs/common';

const WINDOW_MS = 60_000;
const MESSAGES_PER_WINDOW = 50;

/** A log that callers cannot flood: each message appears once a minute at most. */
export class ThrottledLog {
  private readonly logger = new Logger('Ownership');
  private readonly written = new Set<string>();
  private windowStart = 0;

  write(level: 'debug' | 'warn' | 'error', message: string): void {
    const now = Date.now();
    if (Math.abs(now - this.windowStart) >= WINDOW_MS) {
      this.windowStart = now;
      this.written.clear();
    }
    if (this.written.has(message) || this.written.size >= MESSAGES_PER_WINDOW) return;
    this.written.add(message);
    this.logger[level](message);
  }
}
