/** At a live console, a busy guest runs as fast as it can, and an idle one's time passes at the speed that it believes. */
import { hostTime } from "../base/host-time.js";
import type { Machine } from "../emulator/core/machine.js";
import type { Nanoseconds } from "../emulator/core/types.js";
import type { Operator } from "./operator/operator.js";

const NANOSECONDS_PER_MS = 1e6;
/** A machine is idle if it runs less than this share of the steps that one busy CPU would. */
const IDLE_SHARE = 0.25;
/** The guest may get this far ahead of the host's clock, so that few waits are needed, and this far behind. */
const SLACK_MS = 15;
const REST_CHECK_MS = 1000;
/** A guest that has only waited for input for this long stands still until some comes, and its trace stops growing. */
const STAND_STILL_AFTER_MS = 10_000;
/** Until then it runs for at most this share of the time. */
const RESTING_DUTY = 0.1;

export class Pace {
  /** While it is set, nothing is waited for. */
  isHurried = false;
  /** When the host's clock will have caught up with the guest's. */
  private due = 0;
  private restCheckedAt = 0;
  private restingSince: Nanoseconds | undefined;
  /** For how long the checks have found that same rest. */
  private restedMs = 0;

  constructor(
    private readonly machine: Machine,
    private readonly operator: Operator,
    private readonly timerSpeed: number,
  ) {}

  /** How long to wait before the next slice, in milliseconds. */
  get ahead(): number {
    if (this.isHurried) return 0;
    const ahead = this.restedMs >= STAND_STILL_AFTER_MS ? Number.POSITIVE_INFINITY : this.due - hostTime();
    return ahead > SLACK_MS ? ahead : 0;
  }

  /** Something has come from outside, which the guest should answer at once. */
  wake(): void {
    this.due = 0;
    this.restingSince = undefined;
    this.restedMs = 0;
  }

  /** Runs a slice, unless it is too early for one. */
  run<T>(slice: () => T): T | undefined {
    if (this.ahead > 0) return undefined;
    const { machine, due } = this;
    const { now, step, skippedSteps } = machine;
    const began = hostTime();
    const result = slice();
    const passed = machine.now - now;
    const executed = machine.step - step - (machine.skippedSteps - skippedSteps);
    if (passed === 0) this.due = began + 2 * SLACK_MS;
    else if (executed * machine.cpuCount < passed * IDLE_SHARE)
      this.due = Math.max(this.due, began - SLACK_MS) + (passed * this.timerSpeed) / NANOSECONDS_PER_MS;
    if (this.restedMs > 0) this.due = Math.max(this.due, Math.max(due, began) + (hostTime() - began) / RESTING_DUTY);
    if (began - this.restCheckedAt >= REST_CHECK_MS) this.checkRest(began);
    return result;
  }

  private checkRest(now: number): void {
    const { restingSince } = this.operator;
    const isSameRest = restingSince !== undefined && restingSince === this.restingSince;
    this.restedMs = isSameRest ? this.restedMs + now - this.restCheckedAt : 0;
    this.restingSince = restingSince;
    this.restCheckedAt = now;
  }
}
