import type { Watch } from "../emulator/core/memory/watches.js";
import type { Step, VirtualAddress } from "../emulator/core/types.js";

/**
 * For following a run at full speed, with watches and breakpoints that come and go on the way. Their callbacks, and the
 * listener's, run in mid-step: they may inspect, change these and call `Timeline.stop`, but must not move the timeline.
 */
export interface Attachment {
  readonly watchCount: number;
  /** Watches until the result is called. */
  watch(watch: Watch): () => void;
  /** Replaces the breakpoints. `hit` is called before the step. */
  breakAt(addresses: Iterable<VirtualAddress>, hit: () => void): void;
  /** Moves the cursor on to a step, or to where `Timeline.stop` is called. False if the machine ended before either. */
  runTo(step: Step): boolean;
  /** Takes all of it off the machine. Later watches do nothing. */
  detach(): void;
}
