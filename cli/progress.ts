import { hostTime } from "../base/host-time.js";
import { mixesWithOutput, writeError } from "./standard-error.js";

const FIRST_SHOWN_AFTER_MS = 1000;
const TERMINAL_INTERVAL_MS = 100;
const LOG_INTERVAL_MS = 5000;
const CLEAR_LINE = "\r\x1b[K";

/** A line on standard error for work that turns out to be long. On a terminal it is rewritten in place. */
export class Progress {
  private due = hostTime() + FIRST_SHOWN_AFTER_MS;
  private isShown = false;

  /** `isInLine` says whether standard output is in the middle of a line, which progress must not break into. */
  constructor(private readonly isInLine: () => boolean = () => false) {}

  update(text: string): void {
    if (hostTime() < this.due || (this.isInLine() && mixesWithOutput())) return;
    this.isShown = process.stderr.isTTY;
    this.due = hostTime() + (this.isShown ? TERMINAL_INTERVAL_MS : LOG_INTERVAL_MS);
    writeError(this.isShown ? `${CLEAR_LINE}${text}` : `${text}\n`);
  }

  /** Call before printing anything else. */
  clear(): void {
    if (this.isShown) writeError(CLEAR_LINE);
    this.isShown = false;
  }
}
