import { constants } from "node:os";

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;
/** npm and other wrappers pass on a signal that the terminal has already sent, so a quick repeat is no second request. */
const REPEAT_MS = 2000;
const SIGNAL_STATUS_BASE = 128;

/** Turns Ctrl-C and its like into a request to finish up. Asking again a little later ends the process at once. */
export class Interruption {
  private controller = new AbortController();
  private firstAt: number | undefined;

  constructor() {
    for (const name of SIGNALS) process.on(name, this.receive);
  }

  /** Aborted by the next request. */
  get signal(): AbortSignal {
    if (this.controller.signal.aborted) this.controller = new AbortController();
    return this.controller.signal;
  }

  readonly receive = (name: (typeof SIGNALS)[number]): void => {
    this.firstAt ??= performance.now();
    if (performance.now() - this.firstAt > REPEAT_MS) process.exit(SIGNAL_STATUS_BASE + constants.signals[name]);
    this.controller.abort();
  };

  close(): void {
    for (const name of SIGNALS) process.off(name, this.receive);
  }
}
