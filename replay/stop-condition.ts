import type { MemoryAccess, Watch } from "../emulator/core/memory/watches.js";
import type { Step, VirtualAddress } from "../emulator/core/types.js";

export type WatchRange = Omit<Watch, "hit">;

export type Hit =
  /** The instruction at `address` is the one that `step` executes. */
  | { kind: "breakpoint"; step: Step; cpu: number; address: VirtualAddress }
  /** `step` makes the access. `before` is what the watched part of it held until then. */
  | {
      kind: "watch";
      step: Step;
      cpu: number;
      pc: VirtualAddress;
      range: WatchRange;
      access: MemoryAccess;
      before: Uint8Array | undefined;
    };

export interface StopCondition {
  /** Linear addresses, in any address space. */
  breakpoints?: Iterable<VirtualAddress>;
  watches?: readonly WatchRange[];
  /**
   * Whether a hit counts. It may inspect the machine, which is before the step of a breakpoint and after the step of a
   * watch, but must not move the timeline. A backward search asks in forward order within each stretch that it tries.
   */
  accept?(hit: Hit): boolean;
}

/** What `Timeline.probe` sets. Each is called in mid-run, and must not move the timeline. */
export interface Probes {
  breakpoints?: { addresses: Iterable<VirtualAddress>; stops(): boolean };
  watches?: readonly Watch[];
  /** Asked between two steps after each stop: whether to go on all the same. */
  resumes?(): boolean;
}

export interface SearchOptions {
  /** The step at which to give up. By default the end, or going backward, step 0. */
  limit?: Step;
  signal?: AbortSignal;
  /** Called now and then in a long search, with the share of the range that has been covered. */
  onProgress?(fraction: number): void;
}

export type StopReason = { kind: "hit"; hit: Hit } | { kind: "limit" } | { kind: "cancelled" };
