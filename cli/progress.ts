import { hostTime } from "../recorder/host-time.js";

const FIRST_SHOWN_AFTER_MS = 1000;
const TERMINAL_INTERVAL_MS = 100;
const LOG_INTERVAL_MS = 5000;
const CLEAR_LINE = "\r\x1b[K";

/** A line on standard error for work that turns out to be long. On a terminal it is rewritten in place. */
export class Progress {
  private due = hostTime() + FIRST_SHOWN_AFTER_MS;
  private isShown = false;

  update(text: string): void {
    if (hostTime() < this.due) return;
    this.isShown = process.stderr.isTTY;
    this.due = hostTime() + (this.isShown ? TERMINAL_INTERVAL_MS : LOG_INTERVAL_MS);
    process.stderr.write(this.isShown ? `${CLEAR_LINE}${text}` : `${text}\n`);
  }

  /** Call before printing anything else. */
  clear(): void {
    if (this.isShown) process.stderr.write(CLEAR_LINE);
    this.isShown = false;
  }
}
