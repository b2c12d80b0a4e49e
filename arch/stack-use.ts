import type { Inspector } from "../emulator/core/inspector.js";
import { PAGE_SIZE, type VirtualAddress } from "../emulator/core/types.js";

/** For a kernel stack whose top no register gives. */
export const MAX_KERNEL_STACK_BYTES = 16 * PAGE_SIZE;

export interface CodeSurvey {
  /** Where its direct calls go. */
  callees: VirtualAddress[];
  /** The instructions that take a large, fixed number of bytes from the stack. */
  reservations: { pc: VirtualAddress; bytes: number }[];
}

/** What it takes to see a kernel stack overflow. */
export interface StackUse {
  /** Where the running process's kernel stack starts, given where its record says that it ends. */
  kernelStackTop(view: Inspector, bottom: VirtualAddress): VirtualAddress | undefined;
  /** In SQL, for a row of `traps` in kernel mode: how far down its stack is in use once it is delivered. */
  depthSql: string;
  /** It is asked of every function of a kernel, so it has to be quick. It may take part of an instruction for a whole one. */
  survey(code: Uint8Array, address: VirtualAddress): CodeSurvey;
}
