/** What the search for stray accesses sees on its way, and what it makes of that afterwards. */
import type { MemoryAccess } from "../../emulator/core/memory/watches.js";
import type { Step, VirtualAddress } from "../../emulator/core/types.js";
import type { Sentence } from "../finding.js";

/** A global variable that is an array, or ends in one. */
export interface BoundedObject {
  name: string;
  address: VirtualAddress;
  size: number;
  elementSize: number;
}

/** Something that is wrong unless a closer look excuses it. That look moves the timeline, so it has to wait. */
export type Suspect = { step: Step; pid: number | undefined } & (
  | { kind: "program-code"; access: MemoryAccess }
  /** By the frame's address, where the kernel has a table of its own. */
  | { kind: "copied-over-code"; access: MemoryAccess }
  | { kind: "kernel-code"; access: MemoryAccess }
  | { kind: "outside-ram"; access: MemoryAccess }
  /** At the step `inside`, the same instruction stored to the last element. */
  | { kind: "overrun"; access: MemoryAccess; object: BoundedObject; inside: Step }
  /** These two are returns to user mode. `left` is the trap at which the program stopped. */
  | { kind: "register"; left: Step; register: number; was: bigint | undefined; pc: VirtualAddress }
  | { kind: "mid-instruction"; pc: VirtualAddress; instruction: VirtualAddress }
);

export type SuspectOf<Kind> = Suspect & { kind: Kind };

export interface Stray {
  summary: string;
  hint: string;
  address?: VirtualAddress;
  /** What it can have damaged: one program, or the kernel's state and so anything. */
  reach: "program" | "kernel";
  sentences: (Sentence | undefined)[];
}
