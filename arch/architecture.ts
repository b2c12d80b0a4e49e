import type { ElfTarget } from "../debuginfo/index.js";
import type { Advice } from "./advice.js";
import type { CallRules } from "./calls.js";
import type { Dataflow } from "./dataflow.js";
import type { FrameRules } from "./frames.js";
import type { InstructionSet } from "./instructions.js";
import type { Machines } from "./machines.js";
import type { Paging } from "./paging.js";
import type { RegisterSet } from "./registers.js";
import type { StackUse } from "./stack-use.js";
import type { TrapSet } from "./traps.js";

/** All that the floors above may know about a CPU. */
export interface Architecture {
  /** As a trace names it. */
  name: string;
  /** What its ELF files say that they are for. `addressBytes` is the size of a pointer and of a register. */
  elf: ElfTarget;
  machines: Machines;
  registers: RegisterSet;
  paging: Paging;
  instructions: InstructionSet;
  traps: TrapSet;
  frames: FrameRules;
  calls: CallRules;
  dataflow: Dataflow;
  stackUse: StackUse;
  advice: Advice;
}
